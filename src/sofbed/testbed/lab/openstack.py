"""Hosts that OpenStack boots for one trial.

Each server is created with a tag that identifies its inventory. So it can be found and deleted
even if the run is killed, or never receives the reply to its request.
"""

import hashlib
import platform
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from sofbed.errors import TrialError, missing_extra_error
from sofbed.testbed.lab import openssh
from sofbed.testbed.lab.hosts import HostAddress
from sofbed.testbed.lab.inventory import Inventory, OpenStackServer
from sofbed.testbed.lab.inventory_values import Login, parse_login, parse_mac

# Objects of openstacksdk, an optional dependency whose methods mostly have no types.
_Connection: TypeAlias = Any
_Server: TypeAlias = Any

_OWNER_KEY = "sofbed-owner"  # in a server's metadata
_NAME_PREFIX = "sofbed-"
_MAX_NODE_NAME_LENGTH = 40
_POLL_INTERVAL_S = 0.5
_HOST_KEY_ALIAS = "booted"
# cloud-init prints the host keys on the console. The console can be trusted, because it is read
# through the authenticated API. A key that the server presents over the network cannot.
_HOST_KEY_BLOCK = re.compile(r"BEGIN SSH HOST KEY KEYS-+(.*?)-+END SSH HOST KEY KEYS", re.DOTALL)
_HOST_KEY = re.compile(r"\b(?:ssh|ecdsa)-[\w-]+ AAAA[\w+/=]+")


@contextmanager
def boot_hosts(
    inventory: Inventory, nodes: Iterable[str], logs: Path
) -> Iterator[dict[str, HostAddress]]:
    """Boot those of the nodes' hosts that are OpenStack servers, and delete them afterwards.

    Yield their addresses once each of them accepts an SSH login.
    """
    entries: dict[str, OpenStackServer] = {}
    for node in nodes:
        entry = inventory.hosts[node].openstack
        if entry:
            entries[node] = entry

    with ExitStack() as stack:
        clouds: dict[str, _Connection] = {}
        server_ids: dict[str, str] = {}
        for node, entry in entries.items():
            if entry.cloud not in clouds:
                clouds[entry.cloud] = stack.enter_context(_connect(inventory, entry.cloud))
                stack.callback(_delete_servers, inventory, clouds[entry.cloud], entry.cloud)
            with _as_trial_error(f'cannot boot host "{node}"'):
                server_ids[node] = _create_server(clouds[entry.cloud], inventory, node, entry)

        addresses = {}
        for number, (node, entry) in enumerate(entries.items(), 1):
            cloud = clouds[entry.cloud]
            deadline = time.monotonic() + entry.boot_timeout
            known_hosts = logs / f"host-keys-{number}"
            with _as_trial_error(f'cannot boot host "{node}"'):
                host_keys = _wait_for_host_keys(cloud, server_ids[node], entry, deadline)
                known_hosts.write_text("".join(f"{_HOST_KEY_ALIAS} {key}\n" for key in host_keys))
                addresses[node] = _address_of(cloud, server_ids[node], entry, known_hosts)
            log = known_hosts.with_suffix(".log")
            _wait_for_ssh(inventory, node, addresses[node], log, deadline)
        yield addresses


def delete_leftover_servers(inventory: Inventory) -> Iterator[str]:
    """Delete every server that a run with this inventory has booted, and yield their names."""
    cloud_names = {host.openstack.cloud for host in inventory.hosts.values() if host.openstack}
    for cloud_name in sorted(cloud_names):
        with _connect(inventory, cloud_name) as cloud:
            yield from _delete_servers(inventory, cloud, cloud_name)


def _owner_tag(inventory: Inventory) -> str:
    """Return a tag that identifies this inventory's file on this machine."""
    owner = (platform.node(), inventory.path.resolve())
    return hashlib.sha256(ascii(owner).encode()).hexdigest()[:32]


@contextmanager
def _connect(inventory: Inventory, cloud_name: str) -> Iterator[_Connection]:
    try:
        import openstack
    except ImportError:
        raise missing_extra_error("to use OpenStack", "openstack") from None
    with _as_trial_error(f'cannot use the cloud "{cloud_name}"'):
        cloud: _Connection = openstack.connect(cloud=cloud_name, api_timeout=inventory.timeout)
        cloud.authorize()
    with closing(cloud):
        yield cloud


@contextmanager
def _as_trial_error(description: str) -> Iterator[None]:
    """Turn a failure of the cloud in the block into a `TrialError` that starts as described."""
    from keystoneauth1.exceptions import ClientException
    from openstack.exceptions import SDKException

    try:
        yield
    except (SDKException, ClientException, LookupError, ValueError, TimeoutError) as error:
        raise TrialError(f"OpenStack: {description}: {error}") from None


def _network_id(cloud: _Connection, name: str) -> str:
    return str(cloud.network.find_network(name, ignore_missing=False).id)


def _create_server(
    cloud: _Connection, inventory: Inventory, node: str, entry: OpenStackServer
) -> str:
    """Ask the cloud to boot a server, and return its id without waiting."""
    network_names = dict.fromkeys((entry.network, entry.data_network))  # they may be the same
    attributes = {
        "name": _NAME_PREFIX + re.sub("[^A-Za-z0-9]+", "-", node)[:_MAX_NODE_NAME_LENGTH],
        "image_id": cloud.image.find_image(entry.image, ignore_missing=False).id,
        "flavor_id": cloud.compute.find_flavor(entry.flavor, ignore_missing=False).id,
        "networks": [{"uuid": _network_id(cloud, name)} for name in network_names],
        "metadata": {_OWNER_KEY: _owner_tag(inventory)},
    }
    if entry.key_name:
        attributes["key_name"] = entry.key_name
    return str(cloud.compute.create_server(**attributes).id)


def _wait_for_host_keys(
    cloud: _Connection, server_id: str, entry: OpenStackServer, deadline: float
) -> list[str]:
    """Wait until the server has printed its SSH host keys on its console, and return them."""
    while True:
        server = cloud.compute.get_server(server_id)
        if server.status == "ERROR":
            fault = server.fault or {}
            raise ValueError(fault.get("message", "the server has failed"))
        if server.status == "ACTIVE":
            console = cloud.compute.get_server_console_output(server)["output"]
            key_block = _HOST_KEY_BLOCK.search(console)
            if key_block:
                return _HOST_KEY.findall(key_block[1])
        if time.monotonic() > deadline:
            raise TimeoutError(
                f"after {entry.boot_timeout:g} s it is {server.status}, "
                "with no SSH host key on its console"
            )
        time.sleep(_POLL_INTERVAL_S)


def _address_of(
    cloud: _Connection, server_id: str, entry: OpenStackServer, known_hosts: Path
) -> HostAddress:
    """Return how to log in to a booted server, trusting only the keys in `known_hosts`."""
    port_by_network = {port.net_id: port for port in cloud.compute.server_interfaces(server_id)}
    control_port = port_by_network[_network_id(cloud, entry.network)]
    data_port = port_by_network[_network_id(cloud, entry.data_network)]
    addresses = [fixed_ip["ip_address"] for fixed_ip in control_port.fixed_ips]
    if not addresses:
        raise ValueError(f'it has no address on the network "{entry.network}"')
    ipv4_addresses = [address for address in addresses if ":" not in address]
    preferred_address = (ipv4_addresses or addresses)[0]
    # Parsing makes sure that ssh is given nothing but an address.
    checked_address = parse_login(f"[{preferred_address}]").address
    escaped_path = str(known_hosts.absolute()).replace("%", "%%").replace('"', '\\"')
    return HostAddress(
        login=Login(address=checked_address, user=entry.user),
        interface=parse_mac(data_port.mac_addr),
        ssh_options=(
            f'-oUserKnownHostsFile="{escaped_path}"',
            f"-oHostKeyAlias={_HOST_KEY_ALIAS}",
            "-oCheckHostIP=no",
        ),
    )


def _wait_for_ssh(
    inventory: Inventory, node: str, address: HostAddress, log: Path, deadline: float
) -> None:
    """Try to log in until it works. After the deadline, raise the last attempt's error."""
    options = [*address.ssh_options, "-oControlPath=none", "-oClearAllForwardings=yes"]
    marker = "up"
    command = openssh.command_line(inventory, address.login, options, f"echo; echo {marker}")
    while True:
        process = openssh.start(command, marker, log)
        try:
            process.wait_until_started(f'host "{node}"', openssh.login_timeout_s(inventory))
            return
        except TrialError:
            if time.monotonic() > deadline:
                raise
        finally:
            process.disconnect()
        time.sleep(_POLL_INTERVAL_S)


def _delete_servers(inventory: Inventory, cloud: _Connection, cloud_name: str) -> list[str]:
    """Delete the servers that carry the inventory's tag, and return their names."""
    failure = f'cannot delete sofbed\'s servers in the cloud "{cloud_name}", so run `sofbed clean`'
    with _as_trial_error(failure):
        tagged_servers: list[_Server] = [
            server
            for server in cloud.compute.servers(name=f"^{_NAME_PREFIX}")
            if (server.metadata or {}).get(_OWNER_KEY) == _owner_tag(inventory)
        ]
        names = [server.name for server in tagged_servers]
        for server in tagged_servers:
            cloud.compute.delete_server(server)
        for server in tagged_servers:
            cloud.compute.wait_for_delete(server, interval=_POLL_INTERVAL_S)
    return names
