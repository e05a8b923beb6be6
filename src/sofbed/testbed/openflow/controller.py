"""Our own controller, as a `Driver`. It sends no packet and learns nothing.

os-ken is a process-wide singleton whose threads never end, so this needs a process of its own.
`control` is the other end of its pipe.
"""

import os
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from os_ken import cfg
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler

from sofbed.errors import TrialError
from sofbed.testbed.flows import Entry
from sofbed.testbed.openflow import messages
from sofbed.testbed.openflow.profiles import Switch
from sofbed.testbed.openflow.tables import PortState

_LISTEN_S = 30
_DOWN = 1  # in a port's config and in its state, in both versions
_UNCOUNTED = 2**64 - 1


class _Inbox(app_manager.OSKenApp):  # type: ignore[misc]
    """Files what switches say, and no more: an error in a handler would end the app silently."""

    OFP_VERSIONS = tuple(messages.VERSIONS)

    def __init__(self) -> None:
        super().__init__()
        self.changed = threading.Condition()
        self.datapaths: dict[int, Any] = {}
        self.replies: dict[tuple[Any, int], list[Any]] = {}  # by (datapath, transaction id)

    @set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER]
    )
    def _on_state(self, event: Any) -> None:
        with self.changed:
            if event.state == MAIN_DISPATCHER:
                self.datapaths[event.datapath.id] = event.datapath
            elif event.datapath in self.datapaths.values():
                del self.datapaths[event.datapath.id]
            self.changed.notify_all()

    @set_ev_cls(  # type: ignore[untyped-decorator]
        [
            ofp_event.EventOFPErrorMsg,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPGroupDescStatsReply,
            ofp_event.EventOFPPortStatsReply,
        ],
        MAIN_DISPATCHER,
    )
    def _on_reply(self, event: Any) -> None:
        with self.changed:
            self.replies.setdefault((event.msg.datapath, event.msg.xid), []).append(event.msg)
            self.changed.notify_all()


class Controller:
    def __init__(self, address: tuple[str, int], deadline_s: float) -> None:
        self._port, self._deadline_s = address[1], deadline_s
        cfg.CONF(args=[], default_config_files=[], default_config_dirs=[], use_env=False)
        cfg.CONF.set_override("ofp_listen_host", address[0])
        cfg.CONF.set_override("ofp_tcp_listen_port", address[1])
        manager = app_manager.AppManager.get_instance()
        self._inbox = manager.instantiate(_Inbox)
        self._inbox.start()
        manager.instantiate(OFPHandler).start()

    def await_listening(self) -> None:
        """A switch that finds nobody listening waits a whole second before it tries again."""
        deadline = time.monotonic() + _LISTEN_S
        while f":{self._port:04X} " not in Path("/proc/net/tcp").read_text():
            if time.monotonic() > deadline:
                raise TrialError(f"the controller did not listen within {_LISTEN_S} s")
            time.sleep(0.005)

    def connected(self) -> dict[int, str]:
        with self._inbox.changed:
            there = self._inbox.datapaths.items()
            return {number: messages.VERSIONS[own.ofproto.OFP_VERSION] for number, own in there}

    def change(self, switch: Switch, entries: Sequence[Entry], adding: bool) -> None:
        datapath = self._datapath(switch)
        asked = [messages.modification(datapath, entry, adding) for entry in entries]
        for entry, errors in zip(entries, self._ask(switch, asked), strict=True):
            if errors:
                raise TrialError(f"{switch} refused {entry}: {messages.reason(errors[0])}")

    def read(self, switch: Switch) -> list[Entry]:
        grouping = switch.profile.replication == "group"
        found = self._read(switch, messages.entry_requests(self._datapath(switch), grouping))
        return [entry for own in found for entry in messages.ours(switch.node, own)]

    def ports(self, switch: Switch) -> dict[int, PortState]:
        datapath, states = self._datapath(switch), {}
        for own in self._read(switch, [messages.port_request(datapath)]):
            if port := datapath.ports.get(own.port_no):
                name, up = (
                    port.name.decode(errors="replace"),
                    not (port.state | port.config) & _DOWN,
                )
                counts = own.tx_bytes, own.tx_packets, own.rx_packets, own.tx_dropped
                states[own.port_no] = PortState(name, up, *(n % _UNCOUNTED for n in counts))
        return states

    def _datapath(self, switch: Switch) -> Any:
        if not (datapath := self._inbox.datapaths.get(switch.datapath)):
            raise TrialError(f"{switch} has left the controller")
        return datapath

    def _read(self, switch: Switch, requests: list[Any]) -> list[Any]:
        parts = [part for own in self._ask(switch, requests) for part in own]
        for part in parts:
            if isinstance(part, part.datapath.ofproto_parser.OFPErrorMsg):
                raise TrialError(f"{switch} refused to be read: {messages.reason(part)}")
        return [item for part in parts for item in part.body]

    def _ask(self, switch: Switch, asked: list[Any]) -> list[list[Any]]:
        """Send messages and a barrier. Give each one's replies, which precede the barrier's."""
        datapath, inbox = asked[0].datapath, self._inbox
        barrier = datapath.ofproto_parser.OFPBarrierRequest(datapath)
        for message in *asked, barrier:
            datapath.send_msg(message)

        def is_over() -> bool:
            if inbox.datapaths.get(switch.datapath) is not datapath:
                raise TrialError(f"{switch} has left the controller")
            return bool(inbox.replies.pop((datapath, barrier.xid), None))

        with inbox.changed:
            if not inbox.changed.wait_for(is_over, self._deadline_s):
                raise TrialError(f"{switch} did not answer within {self._deadline_s:g} s")
        return [inbox.replies.pop((datapath, message.xid), []) for message in asked]


def _serve(caller: Connection) -> None:
    controller = Controller(*caller.recv())
    while True:
        number, method, arguments = caller.recv()
        try:
            caller.send((number, getattr(controller, method)(*arguments)))
        except TrialError as error:
            caller.send((number, error))


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        pass
    except Exception:
        traceback.print_exc()
    os._exit(0)  # os-ken's threads would keep us alive
