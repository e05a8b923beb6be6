"""Flow entries on a model of an HP 5406zl switch, which is written from HP's guides."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import TrialError
from sofbed.orchestrator.deployment.model import Deployment
from sofbed.orchestrator.deployment.timeline import deploy
from sofbed.testbed.flows import UDP, Group, Rule
from sofbed.testbed.openflow.profiles import PROFILES, Switch
from sofbed.testbed.openflow.tables import FlowTables
from sofbed.testbed.port_map import assign_ports
from sofbed.topologies.network import Link, Network
from sofbed.vnfs import deliveries
from tests.forest.problems import problems, solve
from tests.orchestrator.test_deployment import stream_spec

HP_PROFILE_NAMES = [name for name in PROFILES if name.startswith("hp")]
HARDWARE_MATCH_FIELDS = {
    "in_port",
    "eth_type",
    "vlan_vid",
    "ipv4_src",
    "ipv4_dst",
    "ip_proto",
    "tcp_src",
    "tcp_dst",
}
MULTICAST_RULE = Rule("a", in_port=1, ip_proto=UDP, ipv4_dst="239.1.0.1", outputs=(2, 3))


class HpModel:
    """A `Driver` for HP switches in aggregation mode.

    It raises an error for an entry that a real switch would refuse, or would run in software.
    """

    read_back_timeout_s = 0

    def __init__(self, profile_name):
        self._has_v2_modules = "v2" in profile_name
        self._speaks_of10 = profile_name.endswith("1.0")
        self.entries = {}  # by `_key`

    def write(self, switch, entries):
        for entry in entries:
            if isinstance(entry, Group):
                self._check_group(entry)
            else:
                self._check_rule(entry)
            self.entries[self._key(entry)] = entry

    def erase(self, switch, entries):
        for entry in entries:
            del self.entries[self._key(entry)]

    def read(self, switch):
        return [entry for entry in self.entries.values() if entry.switch == switch.node]

    def outputs(self, rule):
        """Return the ports to which a rule sends a packet, directly or through its group."""
        return self.entries[rule.switch, rule.group].outputs if rule.group else rule.outputs

    def _key(self, entry):
        return entry.match_key if isinstance(entry, Rule) else (entry.switch, entry.number)

    def _check_group(self, group):
        has_hardware_groups = self._has_v2_modules and not self._speaks_of10
        is_modified = self._key(group) in self.entries
        if not has_hardware_groups or is_modified or not group.outputs:
            raise TrialError("group in software")

    def _check_rule(self, rule):
        if rule.table != (0 if self._speaks_of10 else 100):
            raise TrialError("BAD_TABLE_ID")
        if not rule.vlan_vid:
            raise TrialError("no VLAN")
        if not rule.match.keys() <= HARDWARE_MATCH_FIELDS:
            raise TrialError("match in software")
        if rule.group and (rule.switch, rule.group) not in self.entries:
            raise TrialError("BAD_OUT_GROUP")
        if len(rule.outputs) > 1:
            raise TrialError("copies in software")
        if rule.in_port in rule.outputs:
            raise TrialError("output to the ingress port")


def hp_profile(name, **changes):
    """Return a profile for aggregation mode, with no wait after a change."""
    return replace(PROFILES[name], **{"vlan": 7, "settle": 0} | changes)


def flow_tables(model, profile, nodes=("a",)):
    return FlowTables(model, [Switch(node, datapath=1, profile=profile) for node in nodes])


def rules_for(problem, delivery):
    """Return the rules that deploy SOFDA's forest for a problem."""
    port_map = assign_ports(Network(tuple(Link(a, b) for a, b in problem.links)))
    stream = stream_spec(1, solve(problem, "sofda"), tuple("ab"[: problem.chain_length]), Counter())
    return deploy([stream], deliveries.get(delivery), Deployment(port_map)).rules


@settings(max_examples=60)
@given(
    problem=problems(longest_chain=2),
    profile_name=st.sampled_from(HP_PROFILE_NAMES),
    delivery=st.sampled_from(["tcp", "rtp"]),
)
def test_every_rule_runs_in_hardware_or_is_refused_beforehand(problem, profile_name, delivery):
    rules = rules_for(problem, delivery)
    profile = hp_profile(profile_name)
    if any(map(profile.why_unsupported, rules)):
        assert delivery == "rtp" and profile_name != "hp-v2"
        return
    model = HpModel(profile_name)
    tables = flow_tables(model, profile, problem.nodes)
    tables.install(rules)
    installed = [entry for entry in model.entries.values() if isinstance(entry, Rule)]
    assert Counter(map(model.outputs, installed)) == Counter(rule.outputs for rule in rules)
    tables.remove(rules)
    assert not model.entries


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"table": 0}, "BAD_TABLE_ID"),
        ({"vlan": None}, "no VLAN"),
        ({"replication": "list"}, "copies in software"),
    ],
)
def test_the_model_refuses_what_only_open_vswitch_can_do(changes, error):
    tables = flow_tables(HpModel("hp-v2"), hp_profile("hp-v2", **changes))
    with pytest.raises(TrialError, match=error):
        tables.install([MULTICAST_RULE])


def test_a_switch_that_has_lost_its_rules_fails_the_trial():
    model = HpModel("hp-v2")
    tables = flow_tables(model, hp_profile("hp-v2"))
    tables.install([MULTICAST_RULE])
    tables.verify()
    model.entries.clear()
    with pytest.raises(TrialError, match='switch "a" has lost 1 of its rules'):
        tables.verify()
