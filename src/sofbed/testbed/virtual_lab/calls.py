"""The one call that `lab` makes to the virtual lab's sandbox, through `pipe_rpc`."""

from dataclasses import dataclass
from typing import Protocol

from sofbed.testbed.openflow.profiles import Switch
from sofbed.topologies.network import Network


@dataclass(frozen=True)
class VirtualLabSpec:
    """Everything that the sandbox needs to build a virtual lab."""

    network: Network  # every node gets a switch and a host
    switches: list[Switch]
    controller_port: int  # the switches connect to this TCP port on the gateway's loopback
    authorized_key: str  # the public key that may log in
    host_keys: dict[str, str]  # the private key of each node's host
    gateway_key: str  # the private host key of the gateway


class VirtualLabCalls(Protocol):
    """The call that the virtual lab's sandbox answers."""

    def build(self, spec: VirtualLabSpec) -> dict[str, str]:
        """Build the lab, and return the address at which the gateway reaches each node's host."""
