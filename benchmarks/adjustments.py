"""A join beside a full replan on 5,000 nodes, and the cost's drift over 100 joins and leaves."""

import random
from statistics import mean, median

import sofbed
from benchmarks.problems import drawn, planned

EVENTS, VIEWERS = 100, 20

joins, replans, drifts = [], [], []
for seed, problem in enumerate(drawn(20, "inet", destinations=VIEWERS)):
    dice, plan = random.Random(seed), planned(problem, "sofda")
    places = [node for node in problem.nodes if node not in {*problem.vms, *problem.sources}]
    for _ in range(EVENTS // 2):
        viewers = plan.problem.destinations
        plan = sofbed.join(plan, dice.choice([node for node in places if node not in viewers]))
        joins.append(plan.seconds)
        replans.append(planned(plan.problem, "sofda").seconds)
        plan = sofbed.leave(plan, dice.choice(plan.problem.destinations))
    drifts.append(plan.cost / planned(plan.problem, "sofda").cost - 1)

print(
    f"a join takes {median(joins) * 1e3:.1f} ms and a replan {median(replans) * 1e3:.1f} ms: "
    f"{median(replans) / median(joins):.1f} times as long\n"
    f"after {EVENTS} events the forest costs {mean(drifts):+.1%} beside a new one "
    f"({min(drifts):+.1%} to {max(drifts):+.1%} over {len(drifts)} draws)"
)
