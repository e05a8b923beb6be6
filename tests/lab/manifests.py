"""Imitates an Emulab portal, which turns a request RSpec into a manifest."""

from xml.etree import ElementTree

from sofbed.topologies.emulab.rspec import GENI, children


def manifest_for(request, users=("me",)):
    """Return the request's XML with logins and MAC addresses added.

    Node N is at node-N.invalid, and its interface K has the MAC address 02:00:00:00:0N:0K.
    """
    root = ElementTree.fromstring(request)
    for node_number, node in enumerate(children(root, "node"), 1):
        services = ElementTree.SubElement(node, f"{{{GENI}}}services")
        for user in users:
            login = {"hostname": f"node-{node_number}.invalid", "port": "22", "username": user}
            ElementTree.SubElement(services, f"{{{GENI}}}login", login)
        for interface_number, interface in enumerate(children(node, "interface"), 1):
            interface.set("mac_address", f"02000000{node_number:02}{interface_number:02}")
    return ElementTree.tostring(root, "unicode")
