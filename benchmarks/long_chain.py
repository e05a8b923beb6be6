"""`optimal` and the plain integer program, with 40 s each, on 27 nodes and a chain of 7."""

import math

from benchmarks.problems import drawn, planned, timed
from sofbed.forest.ilp import integer_program

for problem in drawn(8, "softlayer", chain=7):
    plan = planned(problem, "optimal", 40)
    (forest, bound), seconds = timed(integer_program, problem, 40)
    cost = forest.cost(problem) if forest else math.inf
    gap = 1 - plan.lower_bound / plan.cost
    print(
        f"optimal: {plan.cost:.1f}, gap {gap:.1%}, {plan.seconds:.2f} s. "
        f"Plain program: {cost:.1f}, gap {1 - bound / cost:.1%}, {seconds:.1f} s"
    )
