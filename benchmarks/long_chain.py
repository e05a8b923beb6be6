"""Compare `optimal` with the integer program, in 40 s each, on 27 nodes and a chain of 7 VNFs."""

import math

from benchmarks.problems import paper_problems, plan_with, timed
from sofbed.forest.ilp import integer_program

TIME_LIMIT_S = 40


def describe(cost, lower_bound, seconds):
    return f"cost {cost:.1f}, gap {1 - lower_bound / cost:.1%}, {seconds:.2f} s"


def main():
    for problem in paper_problems(8, "softlayer", chain=7):
        plan = plan_with("optimal", problem, TIME_LIMIT_S)
        solution, ilp_seconds = timed(integer_program, problem, TIME_LIMIT_S)
        ilp_cost = math.inf if solution.forest is None else solution.forest.cost(problem)
        print(
            f"optimal: {describe(plan.cost, plan.lower_bound, plan.seconds)}. "
            f"Integer program: {describe(ilp_cost, solution.lower_bound, ilp_seconds)}"
        )


if __name__ == "__main__":
    main()
