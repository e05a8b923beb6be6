"""The parts of Keystone, Nova, Glance and Neutron that openstacksdk uses. Nothing is booted."""

import itertools
import json
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from tests.lab.servers import json_server
from tests.support import SMALL_VIDEO, fork

PASSWORD = "a-secret-of-the-cloud"
OTHER_USERS_SERVER = "other-user"
_API_VERSIONS = {"compute": "v2.1", "image": "v2", "network": "v2.0"}
_RESOURCE_NAMES = {"images": ["debian"], "flavors": ["small"], "networks": ["control", "data"]}
_SERVER_ENTRY = {
    "cloud": "test",
    "image": "debian",
    "flavor": "small",
    "network": "control",
    "data_network": "data",
}
_VMS = {"m1": {"cost": 0}, "e": {"cost": 9}}

# Every server that is booted turns out to be this host of the virtual lab, the one of node m1.
SERVER_HOST = "host2"
SERVER_ADDRESS = "10.2.0.2"
SERVER_MAC = "02:00:00:00:00:02"


def one_vnf_experiment():
    """Return an experiment with two VMs, of which the forest uses only m1."""
    video = SMALL_VIDEO | {"duration": "1s"}
    return fork(vms=_VMS, chain="watermark", destinations="d", video=video)


def inventory_with_servers(lab, **server_keys):
    """Return the path of an inventory in which both of those VMs are OpenStack servers."""
    host = {"port": 1, "openstack": _SERVER_ENTRY | server_keys}
    return lab.variant(lambda content: content["hosts"].update(dict.fromkeys(_VMS, host)))


def id_of(name):
    """Return the UUID of an image, a flavor or a network."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


def console_output(host_key):
    """Return what cloud-init prints on the console of a server with this host key."""
    return (
        "-----BEGIN SSH HOST KEY KEYS-----\n"
        f"{host_key} root@server\n"
        "-----END SSH HOST KEY KEYS-----\n"
    )


class FakeOpenStack:
    """A cloud that starts with one server of another user, named like one of sofbed's."""

    def __init__(self, host_key):
        self.servers = {
            OTHER_USERS_SERVER: {"id": OTHER_USERS_SERVER, "name": "sofbed-m1", "status": "ACTIVE"}
        }
        self.boot_requests = []
        self.status_after_boot = "ACTIVE"
        self.console = console_output(host_key)
        self._server_numbers = itertools.count()

    def respond(self, method, url, body, headers):
        """Answer one HTTP request. Its path is /SERVICE/VERSION/COLLECTION/..."""
        base_url = f"http://{headers['Host']}"
        url_parts = urlsplit(url)
        if url_parts.path.endswith("/auth/tokens"):
            return _issue_token(base_url, body)
        match url_parts.path.strip("/").split("/"):
            case [service] | [service, _]:
                return _list_versions(base_url, service)
            case _ if not headers["X-Auth-Token"]:
                return 401, {}
            case [_, _, "servers", *path]:
                return self._respond_about_servers(method, path, body)
            case [_, _, collection] | [_, _, collection, "detail"]:
                return _list_resources(collection, parse_qs(url_parts.query))
        return 404, {}

    def _respond_about_servers(self, method, path, body):
        if method == "POST" and not path:
            return self._create_server(body["server"])
        if path == ["detail"]:
            return 200, {"servers": list(self.servers.values())}
        server_id, *subpath = path
        server = self.servers.get(server_id)
        if not server:
            return 404, {}
        if method == "DELETE":
            del self.servers[server_id]
            return 204, None
        if method == "POST":  # the only action that sofbed uses
            return 200, {"output": self.console}
        if subpath == ["os-interface"]:
            ports = [
                {"net_id": id_of("control"), "fixed_ips": [{"ip_address": SERVER_ADDRESS}]},
                {"net_id": id_of("data"), "fixed_ips": [], "mac_addr": SERVER_MAC},
            ]
            return 200, {"interfaceAttachments": ports}
        # The first query sees the server still building, and the later ones see the outcome.
        fault = {"message": "No valid host was found."}
        self.servers[server_id] = server | {"status": self.status_after_boot, "fault": fault}
        return 200, {"server": server}

    def _create_server(self, request):
        server_id = f"id{next(self._server_numbers)}"
        self.servers[server_id] = {
            "id": server_id,
            "status": "BUILD",
            "name": request["name"],
            "metadata": request["metadata"],
        }
        self.boot_requests.append(request)
        return 202, {"server": {"id": server_id}}


def _issue_token(base_url, body):
    if body["auth"]["identity"]["password"]["user"]["password"] != PASSWORD:
        return 401, {"error": {"message": "The request you have made requires authentication."}}
    catalog = []
    for service, version in _API_VERSIONS.items():
        endpoint = {"interface": "public", "url": f"{base_url}/{service}/{version}"}
        catalog.append({"type": service, "endpoints": [endpoint]})
    token = {"catalog": catalog, "expires_at": "2999-01-01T00:00:00Z", "project": {"id": "p"}}
    return 201, {"token": token}, {"X-Subject-Token": "token"}


def _list_versions(base_url, service):
    version = _API_VERSIONS.get(service, "v3")
    link = {"rel": "self", "href": f"{base_url}/{service}/{version}/"}
    return 200, {"versions": [{"id": version, "status": "CURRENT", "links": [link]}]}


def _list_resources(collection, query):
    names = _RESOURCE_NAMES[collection]
    wanted = query.get("name", names)
    resources = [{"id": id_of(name), "name": name} for name in names if name in wanted]
    return 200, {collection: resources}


def configure_sdk(monkeypatch, auth_url, **login):
    """Make openstacksdk find the cloud "test" at this Keystone."""
    auth = {"auth_url": auth_url, "password": PASSWORD, "user_domain_id": "default", **login}
    config_file = Path("clouds.json").absolute()
    config_file.write_text(json.dumps({"clouds": {"test": {"auth": auth}}}))
    monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(config_file))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def running_fake_openstack(host_key, monkeypatch):
    """Yield a `FakeOpenStack` that openstacksdk is configured to use."""
    cloud = FakeOpenStack(host_key)
    with json_server(cloud.respond) as url:
        configure_sdk(monkeypatch, f"{url}/identity/v3", username="me", project_id="p")
        yield cloud
