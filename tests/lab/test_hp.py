"""Deployments on a model of what HP's guides say that a 5406zl refuses, or does in software."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sofbed import TrialError
from sofbed.orchestrator.deployment.builder import deploy
from sofbed.orchestrator.deployment.model import Deployment
from sofbed.testbed.flows import UDP, Group, Rule
from sofbed.testbed.openflow.profiles import PROFILES, Switch
from sofbed.testbed.openflow.tables import FlowTables
from sofbed.testbed.port_map import assign_ports
from sofbed.topologies.network import Link, Network
from tests.forest.problems import problems, solve
from tests.orchestrator.model import show

HP = [name for name in PROFILES if name.startswith("hp")]
IN_HARDWARE = {"in_port", "eth_type", "vlan_vid", "ipv4_src", "ipv4_dst", "ip_proto"}
IN_HARDWARE |= {"tcp_src", "tcp_dst"}


class ProCurve:
    """A `Driver`, in aggregation mode."""

    read_back_timeout_s = 0

    def __init__(self, name):
        self.v2, self.old, self.held = "v2" in name, name.endswith("1.0"), {}

    def write(self, switch, entries):
        for own in entries:
            if fault := self._fault(own):
                raise TrialError(fault)
            self.held[self._key(own)] = own

    def erase(self, switch, entries):
        for own in entries:
            del self.held[self._key(own)]

    def read(self, switch):
        return [own for own in self.held.values() if own.switch == switch.node]

    def outputs(self, rule):
        return self.held[rule.switch, rule.group].outputs if rule.group else rule.outputs

    def _key(self, own):
        return own.match_key if isinstance(own, Rule) else (own.switch, own.number)

    def _fault(self, own):
        if isinstance(own, Group):
            edited = self._key(own) in self.held
            return (self.old or not self.v2 or edited or not own.outputs) and "group in software"
        faults = {
            "BAD_TABLE_ID": own.table != (0 if self.old else 100),
            "no VLAN": not own.vlan_vid,
            "match in software": own.match.keys() - IN_HARDWARE,
            "BAD_OUT_GROUP": own.group and (own.switch, own.group) not in self.held,
            "copies in software": len(own.outputs) > 1,
            "back by the same port": own.in_port in own.outputs,
        }
        return next((name for name, found in faults.items() if found), None)


def tables_on(model, profile, nodes):
    return FlowTables(model, [Switch(node, 1, replace(profile, settle=0)) for node in nodes])


@settings(max_examples=60)
@given(problems(longest_chain=2), st.sampled_from(HP), st.sampled_from(["tcp", "rtp"]))
def test_every_rule_is_in_hardware_or_was_refused_beforehand(problem, name, delivery):
    wiring = assign_ports(Network(tuple(Link(a, b) for a, b in problem.links)))
    shown = show(1, solve(problem, "sofda"), tuple("ab"[: problem.chain_length]), Counter())
    rules = deploy([shown], delivery, Deployment(wiring)).rules
    profile, model = replace(PROFILES[name], vlan=7), ProCurve(name)
    if any(map(profile.objection, rules)):
        assert delivery == "rtp" and name != "hp-v2"
        return
    (tables := tables_on(model, profile, problem.nodes)).install(rules)
    held = (own for own in model.held.values() if isinstance(own, Rule))
    assert Counter(map(model.outputs, held)) == Counter(rule.outputs for rule in rules)
    tables.remove(rules)
    assert not model.held


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"table": 0}, "BAD_TABLE_ID"),
        ({"vlan": None}, "no VLAN"),
        ({"replication": "list"}, "copies"),
    ],
)
def test_the_model_refuses_what_suits_open_vswitch(change, fault):
    profile = replace(PROFILES["hp-v2"], **{"vlan": 7} | change)
    with pytest.raises(TrialError, match=fault):
        tables_on(ProCurve("hp-v2"), profile, "a").install([Rule("a", 1, UDP, "239.1.0.1", (2, 3))])


def test_a_switch_that_has_forgotten_its_rules_is_no_outage():
    tables = tables_on(model := ProCurve("hp-v2"), replace(PROFILES["hp-v2"], vlan=7), "a")
    tables.install([Rule("a", 1, UDP, "239.1.0.1", (2, 3))])
    tables.verify()
    model.held.clear()
    with pytest.raises(TrialError, match='switch "a" has lost 1 of its rules'):
        tables.verify()
