"""Compare a join with planning again on 5,000 nodes, and measure how adjustments raise the cost."""

import random
from statistics import mean, median

import sofbed
from benchmarks.problems import paper_problems, plan_with

INSTANCES = 20
VIEWERS = 20
EVENTS = 100  # joins and leaves, alternately


def main():
    join_times = []
    replan_times = []
    extra_costs = []  # relative to a new plan for the same viewers
    for seed, problem in enumerate(paper_problems(INSTANCES, "inet", destinations=VIEWERS)):
        rng = random.Random(seed)
        plan = plan_with("sofda", problem)
        vms_and_sources = {*problem.vms, *problem.sources}
        possible_viewers = [node for node in problem.nodes if node not in vms_and_sources]
        for _ in range(EVENTS // 2):
            absent = [node for node in possible_viewers if node not in plan.problem.destinations]
            plan = sofbed.join(plan, rng.choice(absent))
            join_times.append(plan.seconds)
            replan_times.append(plan_with("sofda", plan.problem).seconds)
            plan = sofbed.leave(plan, rng.choice(plan.problem.destinations))
        extra_costs.append(plan.cost / plan_with("sofda", plan.problem).cost - 1)

    join_ms = 1000 * median(join_times)
    replan_ms = 1000 * median(replan_times)
    print(
        f"A join takes {join_ms:.1f} ms. Planning again takes {replan_ms:.1f} ms, "
        f"{replan_ms / join_ms:.1f} times as long."
    )
    print(
        f"After {EVENTS} events the cost differs from a new plan's by {mean(extra_costs):+.1%} "
        f"({min(extra_costs):+.1%} to {max(extra_costs):+.1%} over {INSTANCES} instances)."
    )


if __name__ == "__main__":
    main()
