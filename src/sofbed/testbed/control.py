"""The controllers, each in a process of its own with one domain's switches."""

import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from multiprocessing import Pipe
from typing import Any

from sofbed.errors import TrialError
from sofbed.testbed.rules import Rule

_FIRST_PORT = 6653
_DEADLINE_S = 35  # longer than a controller waits for a switch


class _Process:
    def __init__(self, name: str, port: int, datapaths: Mapping[str, int]) -> None:
        self.name, self.address = name, ("127.0.0.1", port)
        self._pipe, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sofbed.testbed.controller", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
            )
        self._pipe.send((self.address, datapaths))

    def call(self, method: str, *arguments: object) -> Any:
        try:
            self._pipe.send((method, arguments))
            if not self._pipe.poll(_DEADLINE_S):
                raise TrialError(f"{self.name} did not answer in {_DEADLINE_S} s")
            result = self._pipe.recv()
        except (OSError, EOFError):
            raise TrialError(f"{self.name} died") from None
        if isinstance(result, TrialError):
            raise result
        return result


class Controllers:
    """`domains` gives each node's. If it is empty, there is one controller."""

    def __init__(self, datapaths: Mapping[str, int], domains: Mapping[str, str]) -> None:
        self.processes: list[_Process] = []
        self._of: dict[str, _Process] = {}
        for number, domain in enumerate(dict.fromkeys(map(domains.get, datapaths))):
            own = {node: path for node, path in datapaths.items() if domains.get(node) == domain}
            name = "the controller" + f' of domain "{domain}"' * bool(domains)
            self.processes.append(_Process(name, _FIRST_PORT + number, own))
            self._of |= dict.fromkeys(own, self.processes[-1])

    def addresses(self) -> dict[str, tuple[str, int]]:
        """Where each switch is to connect, once every controller listens."""
        for controller in self.processes:
            controller.call("await_listening")
        return {node: controller.address for node, controller in self._of.items()}

    def await_switches(self) -> None:
        for controller in self.processes:
            controller.call("await_switches")

    def install(self, rules: Sequence[Rule]) -> None:
        self._with_each("install", rules)

    def remove(self, rules: Sequence[Rule]) -> None:
        self._with_each("remove", rules)

    def ports(self, nodes: Iterable[str]) -> dict[str, dict[int, tuple[int, int, bool]]]:
        """The bytes and packets that each port of the switches has sent, and whether it is up."""
        return {node: self._of[node].call("ports", node) for node in nodes}

    def _with_each(self, method: str, rules: Sequence[Rule]) -> None:
        for controller in self.processes:
            controller.call(method, [rule for rule in rules if self._of[rule.switch] is controller])
