import pandas as pd
import pytest

import sofbed
from tests.support import SMALL_VIDEO, fork, links


@pytest.mark.parametrize(
    ("algorithm", "delivery"), [("sofda", "tcp"), ("sofda-distributed", "rtp")]
)
def test_of_a_large_network_only_what_is_crossed_comes_up(algorithm, delivery):
    """All 3,000 switches would not come up within the testbed's deadlines."""
    idle = [{"a": f"x{n // 2}", "b": f"x{n}", "bandwidth": "5Mbps"} for n in range(1, 3000)]
    experiment = fork(
        topology={"links": links("s-m m-d m-x0") + idle},
        destinations="d",
        vms=[],
        chain=[],
        video=SMALL_VIDEO | {"duration": "1s"},
        algorithms=algorithm,
        delivery=delivery,
        background={"path": ["x0", "x1"], "rate": "100kbps"},
        events={"at": "0.5s", "link": ["x9", "x18"], "bandwidth": "1Mbps"},
    )
    assert sofbed.run(experiment, "out").played_s[0] > 0
    table = pd.read_csv(f"out/trials/{algorithm}-1/links.csv", index_col=["from", "to"])
    assert len(table) == 2 * 3002
    assert {("s", "m"), ("m", "d"), ("x0", "x1")} <= set(table[table.packets > 0].index)
    assert (table.packets > 0).sum() <= 5


def test_a_way_through_more_switches_than_their_daemon_can_serve_is_not_trusted():
    row = [{"a": f"n{n}", "b": f"n{n + 1}"} for n in range(120)]
    experiment = fork(
        topology={"links": row}, sources="n0", destinations="n120", vms=[], chain=[], delivery="rtp"
    )
    assert "the switch daemon added" in sofbed.run(experiment).untrusted_because[0]
