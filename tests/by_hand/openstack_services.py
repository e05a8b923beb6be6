"""Serves Keystone or Nova on a loopback port. It runs on the Python that has them installed.

Nova's API, conductor, scheduler, placement and compute service share this process, as in Nova's
own functional tests, with its fake hypervisor and its models of Glance and Neutron.
"""

import json
import logging
import sys
import warnings
from pathlib import Path
from unittest.mock import patch
from uuid import uuid4
from wsgiref.simple_server import make_server


def keystone():
    from keystone.server.wsgi import initialize_public_application

    return initialize_public_application()


def nova(keystone_url, password, image, networks, mac, console):
    import nova.monkey_patch

    nova.monkey_patch.patch()
    import eventlet.wsgi
    from keystoneauth1 import loading
    from nova.conf import CONF
    from nova.tests.functional.integrated_helpers import _IntegratedTestBase

    class Services(_IntegratedTestBase):
        STUB_KEYSTONE = CAST_AS_CALL = False

        def _setup_services(self):
            group = "keystone_authtoken"
            CONF.register_opts(loading.get_auth_plugin_conf_options("password"), group)
            login = {"username": "admin", "password": password, "project_name": "admin"}
            login |= {"user_domain_id": "default", "project_domain_id": "default"}
            self.flags(group=group, auth_type="password", auth_url=keystone_url, **login)
            self.flags(group=group, interface="public")
            self.flags(group="wsgi", api_paste_config=f"{sys.prefix}/etc/nova/api-paste.ini")
            super()._setup_services()

    (services := Services()).setUp()
    warnings.simplefilter("ignore")  # which the set-up has made errors
    logging.getLogger().addHandler(handler := logging.StreamHandler())
    handler.setLevel(logging.WARNING)
    services.glance.create(None, services.glance.image1 | {"id": image})
    neutron = services.neutron
    for name, (number, _) in networks.items():
        own = {"id": number, "name": name, "shared": True}
        neutron._networks[number] = neutron.network_1 | own

    def create_port(body):
        address = dict(networks.values())[body["port"]["network_id"]]
        ips = [{"ip_address": address, "subnet_id": neutron.subnet_1["id"]}]
        own = {"id": str(uuid4()), "mac_address": mac, "fixed_ips": ips}
        neutron._ports[own["id"]] = port = neutron.port_2 | body["port"] | own
        return {"port": dict(port)}

    neutron.create_port = create_port
    patch("nova.virt.fake.FakeDriver.get_console_output", return_value=console).start()
    eventlet.wsgi.server(eventlet.listen(address), services.api_fixture.app())


if __name__ == "__main__":
    name, address = sys.argv.pop(1), ("127.0.0.1", int(sys.argv.pop(1)))
    if name == "nova":
        nova(**json.loads(Path("nova.json").read_text()))
    make_server(*address, keystone()).serve_forever()
