"""Serves Keystone or Nova on a loopback port: `python openstack_services.py keystone|nova PORT`.

It needs the Python that has them installed. Nova's API, conductor, scheduler, placement and compute
service share this process, as in Nova's functional tests. They use Nova's fake hypervisor and its
fakes of Glance and Neutron.
"""

import json
import logging
import sys
import warnings
from pathlib import Path
from unittest.mock import patch
from uuid import uuid4
from wsgiref.simple_server import make_server


def serve_keystone(port):
    from keystone.server.wsgi import initialize_public_application

    make_server("127.0.0.1", port, initialize_public_application()).serve_forever()


def serve_nova(port, keystone_url, password, image_id, networks, mac, console):
    """Serve Nova. Each network is a dict with its `id`, its `name` and its servers' `address`."""
    import nova.monkey_patch

    nova.monkey_patch.patch()
    import eventlet.wsgi
    from keystoneauth1 import loading
    from nova.conf import CONF
    from nova.tests.functional.integrated_helpers import _IntegratedTestBase

    class Services(_IntegratedTestBase):
        STUB_KEYSTONE = False
        CAST_AS_CALL = False

        def _setup_services(self):
            group = "keystone_authtoken"
            CONF.register_opts(loading.get_auth_plugin_conf_options("password"), group)
            self.flags(
                group=group,
                auth_type="password",
                auth_url=keystone_url,
                username="admin",
                password=password,
                project_name="admin",
                user_domain_id="default",
                project_domain_id="default",
            )
            self.flags(group=group, interface="public")
            self.flags(group="wsgi", api_paste_config=f"{sys.prefix}/etc/nova/api-paste.ini")
            super()._setup_services()

    services = Services()
    services.setUp()
    warnings.simplefilter("ignore")  # `setUp` has turned warnings into errors
    log_handler = logging.StreamHandler()
    log_handler.setLevel(logging.WARNING)
    logging.getLogger().addHandler(log_handler)
    services.glance.create(None, services.glance.image1 | {"id": image_id})
    add_networks(services.neutron, networks, mac)
    patch("nova.virt.fake.FakeDriver.get_console_output", return_value=console).start()
    eventlet.wsgi.server(eventlet.listen(("127.0.0.1", port)), services.api_fixture.app())


def add_networks(neutron, networks, mac):
    """Add networks to Nova's fake Neutron, and give every new port a fixed address and MAC."""
    for network in networks:
        attributes = {"id": network["id"], "name": network["name"], "shared": True}
        neutron._networks[network["id"]] = neutron.network_1 | attributes
    address_by_network = {network["id"]: network["address"] for network in networks}

    def create_port(body):
        address = address_by_network[body["port"]["network_id"]]
        attributes = {
            "id": str(uuid4()),
            "mac_address": mac,
            "fixed_ips": [{"ip_address": address, "subnet_id": neutron.subnet_1["id"]}],
        }
        port = neutron.port_2 | body["port"] | attributes
        neutron._ports[port["id"]] = port
        return {"port": dict(port)}

    neutron.create_port = create_port


def main():
    program, service, port = sys.argv
    sys.argv[:] = [program]  # the services would parse the arguments as theirs
    if service == "nova":
        serve_nova(int(port), **json.loads(Path("nova.json").read_text()))
    else:
        serve_keystone(int(port))


if __name__ == "__main__":
    main()
