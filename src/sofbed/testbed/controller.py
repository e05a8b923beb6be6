"""The OpenFlow 1.3 controller: installs rules, proves that they are there, and reads counters.

os-ken is a process-wide singleton whose threads never end, so this needs a process of its own.
`control` is the other end of its pipe.
"""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from os_ken import cfg
from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from sofbed.errors import TrialError
from sofbed.testbed.rules import COOKIE, PRIORITY, Rule

_DEADLINE_S = 30


class _Inbox(app_manager.OSKenApp):  # type: ignore[misc]
    """Files what switches say, and no more: an error in a handler would end the app silently."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self) -> None:
        super().__init__()
        self.changed = threading.Condition()
        self.switches: dict[int, Any] = {}
        self.replies: dict[tuple[int, int], list[Any]] = {}  # by (datapath id, transaction id)
        self.down: set[tuple[int, int]] = set()  # (datapath id, port)

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_connect(self, event: Any) -> None:
        with self.changed:
            self.switches[event.datapath.id] = event.datapath
            self.changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_port(self, event: Any) -> None:
        port = event.msg.desc
        down = port.state & ofp.OFPPS_LINK_DOWN or event.msg.reason == ofp.OFPPR_DELETE
        (self.down.add if down else self.down.discard)((event.msg.datapath.id, port.port_no))

    @set_ev_cls(  # type: ignore[untyped-decorator]
        [
            ofp_event.EventOFPErrorMsg,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPPortStatsReply,
        ],
        MAIN_DISPATCHER,
    )
    def _on_reply(self, event: Any) -> None:
        with self.changed:
            self.replies.setdefault((event.msg.datapath.id, event.msg.xid), []).append(event.msg)
            self.changed.notify_all()


class Controller:
    """Sends no packet and learns nothing. What matches no rule is dropped by the switch."""

    def __init__(self, address: tuple[str, int], datapaths: Mapping[str, int]) -> None:
        self._datapaths, self._port = datapaths, address[1]
        cfg.CONF(args=[], default_config_files=[], default_config_dirs=[], use_env=False)
        cfg.CONF.set_override("ofp_listen_host", address[0])
        cfg.CONF.set_override("ofp_tcp_listen_port", address[1])
        manager = app_manager.AppManager.get_instance()
        self._inbox = manager.instantiate(_Inbox)
        self._inbox.start()
        manager.instantiate(OFPHandler).start()

    def await_listening(self) -> None:
        """A switch that finds nobody listening waits a whole second before it tries again."""
        deadline = time.monotonic() + _DEADLINE_S
        while f":{self._port:04X} " not in Path("/proc/net/tcp").read_text():
            if time.monotonic() > deadline:
                raise TrialError(f"the controller did not listen within {_DEADLINE_S} s")
            time.sleep(0.005)

    def await_switches(self) -> None:
        for node, datapath in self._datapaths.items():
            self._await(node, "connect", partial(self._inbox.switches.get, datapath))

    def install(self, rules: Sequence[Rule]) -> None:
        """A rule replaces one with the same match."""
        self._change(rules, ofp.OFPFC_ADD)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._change(rules, ofp.OFPFC_DELETE_STRICT)

    def ports(self, node: str) -> dict[int, tuple[int, int, bool]]:
        switch, down = self._switch(node), self._inbox.down
        return {
            port.port_no: (port.tx_bytes, port.tx_packets, (switch.id, port.port_no) not in down)
            for port in self._read(node, parser.OFPPortStatsRequest(switch))
        }

    def _change(self, rules: Sequence[Rule], command: int) -> None:
        for node in dict.fromkeys(rule.switch for rule in rules):
            own = [rule for rule in rules if rule.switch == node]
            switch = self._switch(node)
            answers = self._ask(node, [_flow_mod(switch, rule, command) for rule in own])
            for rule, errors in zip(own, answers, strict=True):
                if errors:
                    raise TrialError(f'switch "{node}" refused {rule}: {_reason(errors[0])}')
            request = parser.OFPFlowStatsRequest(switch, cookie=COOKIE, cookie_mask=2**64 - 1)
            held = [
                (dict(flow.match.items()), _outputs(flow)) for flow in self._read(node, request)
            ]
            for rule in own:
                if (holds := (rule.match, rule.outputs) in held) != (command == ofp.OFPFC_ADD):
                    fault = "still holds" if holds else "accepted but does not hold"
                    raise TrialError(f'switch "{node}" {fault} {rule}')

    def _switch(self, node: str) -> Any:
        return self._inbox.switches[self._datapaths[node]]

    def _read(self, node: str, request: Any) -> list[Any]:
        [parts] = self._ask(node, [request])
        if parts and isinstance(parts[0], parser.OFPErrorMsg):
            raise TrialError(f'switch "{node}" refused to be read: {_reason(parts[0])}')
        return [entry for part in parts for entry in part.body]

    def _ask(self, node: str, messages: list[Any]) -> list[list[Any]]:
        """Send messages and a barrier. Give each one's replies, which precede the barrier's."""
        switch, replies = self._switch(node), self._inbox.replies
        barrier = parser.OFPBarrierRequest(switch)
        for message in *messages, barrier:
            if not switch.send_msg(message):
                raise TrialError(f'switch "{node}" has left the controller')
        self._await(node, "answer", lambda: replies.pop((switch.id, barrier.xid), None))
        return [replies.pop((switch.id, message.xid), []) for message in messages]

    def _await(self, node: str, what: str, done: Callable[[], object]) -> None:
        with self._inbox.changed:
            if not self._inbox.changed.wait_for(done, _DEADLINE_S):
                raise TrialError(f'switch "{node}" did not {what} within {_DEADLINE_S} s')


def _flow_mod(switch: Any, rule: Rule, command: int) -> Any:
    actions = [parser.OFPActionOutput(port) for port in rule.outputs]
    return parser.OFPFlowMod(
        switch,
        command=command,
        cookie=COOKIE,
        cookie_mask=2**64 - 1,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        priority=PRIORITY,
        match=parser.OFPMatch(**rule.match),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
    )


def _outputs(flow: Any) -> tuple[int, ...]:
    return tuple(action.port for step in flow.instructions for action in step.actions)


def _reason(error: Any) -> str:
    kind, code = (
        ofp.ofp_error_type_to_str(error.type),
        ofp.ofp_error_code_to_str(error.type, error.code),
    )
    return f"{kind}, {code}"


def _serve(caller: Connection) -> None:
    controller = Controller(*caller.recv())
    while True:
        method, arguments = caller.recv()
        try:
            caller.send(getattr(controller, method)(*arguments))
        except TrialError as error:
            caller.send(error)


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[1])))
    except EOFError:
        pass
    except Exception:
        traceback.print_exc()
    os._exit(0)  # os-ken's threads would keep us alive
