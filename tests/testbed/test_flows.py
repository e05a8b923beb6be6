"""Flow entries and port numbers, as plain data."""

from hypothesis import given
from hypothesis import strategies as st

from sofbed.testbed.flows import TCP, UDP, Rule
from sofbed.testbed.port_map import SwitchHop, assign_ports, ports_along
from sofbed.topologies.network import Link, Network

ADDRESSES = st.ip_addresses(v=4).map(str)
SWITCH_PORTS = st.integers(1, 48)
TRANSPORT_PORTS = st.none() | st.integers(1, 65535)
COMMON_FIELDS = {
    "switch": st.just("a"),
    "in_port": SWITCH_PORTS,
    "ipv4_src": st.none() | ADDRESSES,
    "ipv4_dst": ADDRESSES,
    "outputs": st.lists(SWITCH_PORTS, max_size=3).map(tuple),
    "vlan_vid": st.none() | st.integers(1, 4094),
}
TCP_RULES = st.builds(
    Rule, ip_proto=st.just(TCP), tcp_src=TRANSPORT_PORTS, tcp_dst=TRANSPORT_PORTS, **COMMON_FIELDS
)
UDP_RULES = st.builds(Rule, ip_proto=st.just(UDP), udp_dst=TRANSPORT_PORTS, **COMMON_FIELDS)


@given(TCP_RULES | UDP_RULES)
def test_a_rule_is_read_back_from_its_match_in_both_openflow_versions(rule):
    as_text = {name: str(value) for name, value in rule.match_of10.items()}
    for match in rule.match, rule.match_of10, as_text:
        assert Rule.from_match("a", match, rule.outputs) == rule


def test_a_path_starts_and_ends_at_a_hosts_port():
    port_map = assign_ports(Network((Link("a", "b"), Link("b", "c"))))
    assert list(ports_along(port_map, ["a", "b", "c"])) == [
        SwitchHop("a", upstream_port=1, downstream_port=2),
        SwitchHop("b", upstream_port=2, downstream_port=3),
        SwitchHop("c", upstream_port=2, downstream_port=1),
    ]
    assert list(ports_along(port_map, ["b"])) == [SwitchHop("b", 1, 1)]


def test_a_part_of_a_network_keeps_its_numbers():
    part = assign_ports(Network((Link("a", "b"), Link("b", "c")))).restricted_to({"b", "c"})
    assert part.datapath == {"b": 2, "c": 3}
    assert part.link_directions() == [("b", "c"), ("c", "b")]
    assert part.port["b", "c"] == 3
