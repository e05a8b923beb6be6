"""Hosts that OpenStack boots for one trial. Each bears its inventory's mark from the start."""

import hashlib
import platform
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from sofbed.errors import TrialError, missing_extra_error
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.hosts import HostAddress
from sofbed.testbed.lab.inventory import Inventory, Login, Server, parse_login, parse_mac

_MARK = "sofbed-owner"
_ASK_EVERY_S = 0.5
# cloud-init prints them. The API has authenticated the console, which the network cannot do.
_HOST_KEYS = re.compile(r"BEGIN SSH HOST KEY KEYS-+(.*?)-+END SSH HOST KEY KEYS", re.DOTALL)
_KEY = re.compile(r"\b(?:ssh|ecdsa)-[\w-]+ AAAA[\w+/=]+")


@contextmanager
def booted(
    inventory: Inventory, nodes: Iterable[str], logs: Path
) -> Iterator[dict[str, HostAddress]]:
    """Gives each once it lets us log in."""
    wanted = {node: own for node in nodes if (own := inventory.hosts[node].openstack)}
    with ExitStack() as stack:
        clouds, servers, reaches = {}, {}, {}
        for node, own in wanted.items():
            if own.cloud not in clouds:
                clouds[own.cloud] = stack.enter_context(_connected(inventory, own.cloud))
                # By the mark, since a server may be made although the answer never comes.
                stack.callback(_delete, inventory, clouds[own.cloud], own.cloud)
            with _asking(f'boot host "{node}"'):
                servers[node] = _create(clouds[own.cloud], node, own, _owner(inventory))
        for number, (node, own) in enumerate(wanted.items(), 1):
            deadline, keys = time.monotonic() + own.boot_timeout, logs / f"host-keys-{number}"
            with _asking(f'boot host "{node}"'):
                reaches[node] = _await_boot(clouds[own.cloud], servers[node], own, keys, deadline)
            _await_ssh(inventory, node, reaches[node], keys.with_suffix(".log"), deadline)
        yield reaches


def clean(inventory: Inventory) -> Iterator[str]:
    """Gives the servers' names."""
    for name in sorted({own.openstack.cloud for own in inventory.hosts.values() if own.openstack}):
        with _connected(inventory, name) as cloud:
            yield from _delete(inventory, cloud, name)


def _owner(inventory: Inventory) -> str:
    place = platform.node(), inventory.path.resolve()
    return hashlib.sha256(ascii(place).encode()).hexdigest()[:32]


@contextmanager
def _connected(inventory: Inventory, name: str) -> Iterator[Any]:
    try:
        import openstack
    except ImportError:
        raise missing_extra_error("to use OpenStack", "openstack") from None
    with _asking(f'use the cloud "{name}"'):
        cloud = openstack.connect(cloud=name, api_timeout=inventory.timeout)
        cloud.authorize()
    with closing(cloud):
        yield cloud


@contextmanager
def _asking(what: str) -> Iterator[None]:
    from keystoneauth1.exceptions import ClientException
    from openstack.exceptions import SDKException

    try:
        yield
    except (SDKException, ClientException, LookupError, ValueError, TimeoutError) as error:
        raise TrialError(f"OpenStack: cannot {what}: {error}") from None


def _network(cloud: Any, name: str) -> str:
    return str(cloud.network.find_network(name, ignore_missing=False).id)


def _create(cloud: Any, node: str, own: Server, owner: str) -> Any:
    names = dict.fromkeys((own.network, own.data_network))
    return cloud.compute.create_server(
        name="sofbed-" + re.sub("[^A-Za-z0-9]+", "-", node)[:40],
        image_id=cloud.image.find_image(own.image, ignore_missing=False).id,
        flavor_id=cloud.compute.find_flavor(own.flavor, ignore_missing=False).id,
        networks=[{"uuid": _network(cloud, n)} for n in names],
        metadata={_MARK: owner},
        **{"key_name": own.key_name} if own.key_name else {},
    )


def _await_boot(cloud: Any, server: Any, own: Server, keys: Path, deadline: float) -> HostAddress:
    printed = None
    while not printed:
        server = cloud.compute.get_server(server.id)
        if server.status == "ERROR":
            raise ValueError((server.fault or {}).get("message", "the server has failed"))
        if server.status == "ACTIVE":
            printed = _HOST_KEYS.search(cloud.compute.get_server_console_output(server)["output"])
        if not printed:
            if time.monotonic() > deadline:
                state = f"it is {server.status}, with no SSH host key on its console"
                raise TimeoutError(f"after {own.boot_timeout:g} s {state}")
            time.sleep(_ASK_EVERY_S)
    keys.write_text("".join(f"booted {key}\n" for key in _KEY.findall(printed[1])))
    ports = {port.net_id: port for port in cloud.compute.server_interfaces(server)}
    control, data = (ports[_network(cloud, name)] for name in (own.network, own.data_network))
    if not (addresses := [entry["ip_address"] for entry in control.fixed_ips]):
        raise ValueError(f'it has no address on the network "{own.network}"')
    address = min(addresses, key=lambda text: ":" in text)  # IPv4, if it has both
    login = Login(parse_login(f"[{address}]").address, own.user)
    known = str(keys.absolute()).replace("%", "%%").replace('"', '\\"')
    options = f'-oUserKnownHostsFile="{known}"', "-oHostKeyAlias=booted", "-oCheckHostIP=no"
    return HostAddress(login, parse_mac(data.mac_addr), options)


def _await_ssh(
    inventory: Inventory, node: str, reach: HostAddress, log: Path, deadline: float
) -> None:
    options = *reach.options, "-oControlPath=none", "-oClearAllForwardings=yes"
    command = openssh.command(inventory, reach.login, options, "echo; echo up")
    while True:
        session = openssh.Session(command, "up", log, lambda _: None)
        try:
            return session.await_beginning(f'host "{node}"', inventory.timeout + 2)
        except TrialError:
            if time.monotonic() > deadline:
                raise
        finally:
            session.end()
        time.sleep(_ASK_EVERY_S)


def _delete(inventory: Inventory, cloud: Any, name: str) -> list[str]:
    with _asking(f'delete its servers in the cloud "{name}", so run `sofbed clean`'):
        listed = cloud.compute.servers(name="^sofbed-")
        ours = [own for own in listed if (own.metadata or {}).get(_MARK) == _owner(inventory)]
        names = [own.name for own in ours]
        for server in ours:
            cloud.compute.delete_server(server)
        for server in ours:
            cloud.compute.wait_for_delete(server, interval=_ASK_EVERY_S)
    return names
