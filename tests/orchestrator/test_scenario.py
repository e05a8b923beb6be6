"""How an instance is sampled from an experiment's random settings."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sofbed
from sofbed.orchestrator.scenarios.scenario import sample_scenario

RANDOM = sofbed.Experiment(
    topology={"base": "testbed14", "defaults": {"bandwidth": {"min": "4Mbps", "max": "9Mbps"}}},
    sources={"random": 2},
    destinations={"random": 4},
    vms={"random": 6, "cost": {"min": 1, "max": 5}},
)


@given(st.integers(0, 10**9), st.integers(1, 50))
@settings(max_examples=30)
def test_an_instance_is_within_its_ranges_and_can_be_written_as_settings(seed, repetition):
    experiment = RANDOM.replace(seed=seed)
    scenario = sample_scenario(experiment.settings, repetition)
    problem = scenario.problem
    assert len(problem.nodes) == 14
    assert len(problem.links) == 20
    assert len(problem.vms) == 6
    assert len({*problem.sources, *problem.destinations}) == 6
    assert all(4e6 <= link.bandwidth <= 9e6 for link in scenario.network.links)
    assert all(1 <= cost <= 5 for cost in problem.vms.values())
    assert scenario != sample_scenario(experiment.settings, repetition + 1)
    assert sample_scenario(RANDOM.replace(**scenario.as_settings()).settings, 1) == scenario


def test_changing_one_setting_keeps_the_random_values_of_the_others():
    before = sample_scenario(RANDOM.settings, 1)
    after = sample_scenario(RANDOM.replace(destinations={"random": 5}).settings, 1)
    assert after.network == before.network
    assert after.problem.vms == before.problem.vms
    assert set(before.problem.destinations) < set(after.problem.destinations)


def test_a_seed_gives_the_same_instance_in_every_release():
    scenario = sample_scenario(RANDOM.settings, 1)
    assert scenario.problem.sources == ("n10", "n12")
    assert scenario.problem.destinations == ("n1", "n4", "n5", "n13")
    assert scenario.network.links[0].bandwidth == 6861000.0
    assert next(iter(scenario.problem.vms.items())) == ("n1", 1.515497)


PAPER = sofbed.Experiment(
    topology="softlayer",
    video={"bitrate": "5Mbps"},
    sources={"random": {"min": 24, "max": 26}, "cost": {"min": 1, "max": 2}},
    destinations={"random": 6, "among": "all"},
    vms={"attached": 25, "capacity": "100Mbps", "load": "50%", "multiple": 3, "slots": 2},
    chain=3,
)


@given(st.integers(1, 50))
@settings(max_examples=10)
def test_attached_vms_are_linked_to_data_centres_and_priced_by_load(repetition):
    scenario = sample_scenario(PAPER.settings, repetition)
    problem = scenario.problem
    assert 24 <= len(problem.sources) == len(problem.source_costs) <= 26
    assert not {*problem.sources, *problem.destinations} & set(problem.vms)
    data_centre_of = {vm: node for (node, vm), cost in problem.links.items() if cost == 0}
    assert data_centre_of.keys() == problem.vms.keys()
    assert len(data_centre_of) == 25
    assert set(data_centre_of.values()) <= set(scenario.network.data_centres)
    fortz_thorup_cost = 3 * 55 - 200 / 3  # of 55 Mbps on 100 Mbps
    assert list(problem.vms.values()) == pytest.approx([3 * fortz_thorup_cost] * 25)
    assert sample_scenario(PAPER.replace(**scenario.as_settings()).settings, 1) == scenario


def test_data_centres_are_the_files_or_the_networks_or_all_nodes():
    def vms(**topology):
        experiment = PAPER.replace(
            topology=topology, sources={"random": 1}, vms={"each": "data-centre"}
        )
        return list(sample_scenario(experiment.settings, 1).problem.vms)

    assert vms(base="softlayer", data_centres=["Miami"]) == ["Miami"]
    assert len(vms(base="softlayer", data_centres={"random": 4})) == 4
    assert len(vms(base="softlayer")) == 17
    assert len(vms(base="zoo:Abilene")) == 11


def test_rounding_keeps_the_samples_of_a_narrow_range_different():
    topology = {"base": "testbed14", "defaults": {"cost": {"min": 1e-7, "max": 4e-7}}}
    problem = sample_scenario(RANDOM.replace(topology=topology).settings, 2).problem
    assert len(set(problem.links.values())) == 20


def test_a_whole_float_names_the_same_repetition_as_an_integer():
    experiment = RANDOM.replace(repetitions=2)
    plan = sofbed.plan(experiment, repetition=2.0)
    assert plan.problem == sofbed.plan(experiment, repetition=2).problem
