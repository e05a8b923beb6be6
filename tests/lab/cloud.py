"""As much of Keystone, Nova, Glance and Neutron as the real SDK asks for. It boots nothing."""

import itertools
import json
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from tests.lab.servers import serving

PASSWORD = "a-secret-of-the-cloud"
_SERVICES = {"compute": "v2.1", "image": "v2", "network": "v2.0"}
_THINGS = {"images": ["debian"], "flavors": ["small"], "networks": ["control", "data"]}


def id_of(name):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))


class Cloud:
    """Each server turns out to be the host with this address, MAC address and key."""

    def __init__(self, address, mac, key):
        self.servers = {"theirs": {"id": "theirs", "name": "sofbed-m1", "status": "ACTIVE"}}
        self.booted, self.fate, self._numbers = [], "ACTIVE", itertools.count()
        self._ports = [
            {"net_id": id_of("control"), "fixed_ips": [{"ip_address": address}]},
            {"net_id": id_of("data"), "fixed_ips": [], "mac_addr": mac},
        ]
        marks = "-----BEGIN SSH HOST KEY KEYS-----", "-----END SSH HOST KEY KEYS-----"
        self.console = f"{marks[0]}\n{key} root@server\n{marks[1]}\n"

    def __call__(self, method, url, body, headers):
        parts, base = urlsplit(url), f"http://{headers['Host']}"
        service, *path = parts.path.strip("/").split("/")
        if path[-2:] == ["auth", "tokens"]:
            return self._token(base, body)
        if len(path) < 2:
            version = _SERVICES.get(service, "v3")
            link = {"rel": "self", "href": f"{base}/{service}/{version}/"}
            return 200, {"versions": [{"id": version, "status": "CURRENT", "links": [link]}]}
        if not headers["X-Auth-Token"]:
            return 401, {}
        if path[1] == "servers":
            return self._servers(method, path[2:], body)
        if path[2:] not in ([], ["detail"]):
            return 404, {}
        wanted = parse_qs(parts.query).get("name", _THINGS[path[1]])
        return 200, {
            path[1]: [{"id": id_of(n), "name": n} for n in _THINGS[path[1]] if n in wanted]
        }

    def _token(self, base, body):
        if body["auth"]["identity"]["password"]["user"]["password"] != PASSWORD:
            return 401, {"error": {"message": "The request you have made requires authentication."}}
        catalog = [
            {
                "type": kind,
                "endpoints": [{"interface": "public", "url": f"{base}/{kind}/{version}"}],
            }
            for kind, version in _SERVICES.items()
        ]
        token = {"catalog": catalog, "expires_at": "2999-01-01T00:00:00Z", "project": {"id": "p"}}
        return 201, {"token": token}, {"X-Subject-Token": "token"}

    def _servers(self, method, path, body):
        if method == "POST" and not path:
            self.booted.append(asked := body["server"])
            server = {"id": f"id{next(self._numbers)}", "status": "BUILD", "name": asked["name"]}
            self.servers[server["id"]] = server | {"metadata": asked["metadata"]}
            return 202, {"server": {"id": server["id"]}}
        if path == ["detail"]:
            return 200, {"servers": list(self.servers.values())}
        if not (server := self.servers.get(path[0])):
            return 404, {}
        if method == "DELETE":
            del self.servers[path[0]]
            return 204, None
        if method == "POST":
            return 200, {"output": self.console}
        if path[1:] == ["os-interface"]:
            return 200, {"interfaceAttachments": self._ports}
        fault = {"message": "No valid host was found."}
        self.servers[path[0]] = server | {"status": self.fate, "fault": fault}
        return 200, {"server": server}


@contextmanager
def configured(cloud, monkeypatch, password=PASSWORD):
    with serving(cloud) as url:
        auth = {"auth_url": f"{url}/identity/v3", "username": "me", "password": password}
        auth |= {"project_id": "p", "user_domain_id": "default"}
        Path("clouds.json").write_text(json.dumps({"clouds": {"ours": {"auth": auth}}}))
        monkeypatch.setenv("OS_CLIENT_CONFIG_FILE", str(Path("clouds.json").absolute()))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield
