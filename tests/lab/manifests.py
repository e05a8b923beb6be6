"""What a portal adds to a request."""

from xml.etree import ElementTree

from sofbed.topologies.emulab.rspec import GENI, children


def answered(request, users=("me",)):
    """Node n is at node-n.invalid, and its interface k has the MAC address 02:00:00:00:0n:0k."""
    root = ElementTree.fromstring(request)
    for n, node in enumerate(children(root, "node"), 1):
        services = ElementTree.SubElement(node, f"{{{GENI}}}services")
        for user in users:
            login = {"hostname": f"node-{n}.invalid", "port": "22", "username": user}
            ElementTree.SubElement(services, f"{{{GENI}}}login", login)
        for k, interface in enumerate(children(node, "interface"), 1):
            interface.set("mac_address", f"02000000{n:02}{k:02}")
    return ElementTree.tostring(root, "unicode")
