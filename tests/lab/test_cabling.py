"""The choice of the paths along which a lab's cables are probed."""

from itertools import pairwise

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from sofbed.testbed.lab.cabling import probe_paths
from sofbed.topologies.network import Link, Network
from tests.forest.problems import problems


def directed_links(paths):
    return {link for path in paths for link in pairwise(path)}


@given(problems(most_nodes=7), st.data())
def test_probes_cross_every_link_that_any_path_between_hosts_crosses(problem, data):
    hosts = data.draw(st.lists(st.sampled_from(problem.nodes), min_size=1, unique=True))
    graph = nx.Graph(list(problem.links))
    graph.add_nodes_from(problem.nodes)
    all_paths = []
    for host in hosts:
        all_paths += nx.all_simple_paths(graph, host, set(hosts) - {host})

    paths = probe_paths(Network(tuple(Link(a, b) for a, b in problem.links)), hosts)

    assert all(list(path) in all_paths for path in paths)
    assert directed_links(paths) == directed_links(all_paths)
