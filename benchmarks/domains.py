"""Compare `sofda-distributed`, on 2 to 6 domains, with `sofda`.

FOLDER holds experiment files. Without it, the problems are the paper's one-time deployment.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.problems import load_problem, paper_problems, plan_with
from sofbed.forest.distributed.domains import partition


def measure(problem):
    """Yield a row for each number of domains."""
    centralised_cost = plan_with("sofda", problem).cost
    for domain_count in range(2, 7):
        with_domains = replace(problem, domains=partition(problem, domain_count))
        plan = plan_with("sofda-distributed", with_domains)
        above_pct = 100 * (plan.cost / centralised_cost - 1)
        yield {"above_pct": above_pct, **plan.forest.protocol_stats._asdict()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    if folder:
        problems = [load_problem(file) for file in sorted(folder.glob("*.json"))]
    else:
        problems = paper_problems(10, "softlayer")

    rows = [row for problem in problems for row in measure(problem)]
    by_domains = pd.DataFrame(rows).groupby("domains")
    summary = by_domains.above_pct.agg(["count", "min", "max"]).join(by_domains.median())
    print("The cost in percent above sofda's (count, min, max), and then medians")
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
