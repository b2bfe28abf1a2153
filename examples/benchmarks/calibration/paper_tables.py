"""Reproduce Tables 1 and 2 of Wang, Kim and Zhou, then measure the defaults against them.

python -m examples.benchmarks.calibration.paper_tables
"""

import argparse
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from examples.benchmarks.common.measure import measure
from examples.benchmarks.common.tables import markdown
from sk_fcft import SimulatedSystem, make_drug_selection, select_best

REQUEST = {"epsilon": 0.1, "alpha": 0.1, "common_random_numbers": False}
# The paper's probability, gradients and evaluations for T = 1 to 5, by (h is f, optimization).
PAPER = {
    (False, "exact"): (
        [1.0] * 5,
        [9.02e6, 1.94e6, 1.58e6, 1.69e6, 1.81e6],
        [1.78e5, 2.30e5, 2.08e5, 2.28e5, 2.55e5],
    ),
    (False, "asymptotic"): (
        [0.914, 0.946, 0.946, 0.906, 0.93],
        [1210, 704, 591, 567, 594],
        [2.51e5, 1.92e5, 1.68e5, 1.69e5, 1.95e5],
    ),
    (True, "exact"): (
        [1.0] * 5,
        [2340, 1230, 933, 917, 968],
        [1.78e5, 1.76e5, 1.68e5, 1.89e5, 2.11e5],
    ),
    (True, "asymptotic"): (
        [0.992, 0.998, 0.998, 1.0, 0.996],
        [254, 191, 159, 154, 156],
        [1.78e5, 1.76e5, 1.68e5, 1.89e5, 2.11e5],
    ),
}


def papers_drugs(same_objective: bool) -> list[SimulatedSystem]:
    """Give the drugs the constants that the paper states. Its negative L is read as a₂."""
    return [
        replace(
            drug,
            gradient_noise=1 / 3,
            lipschitz=drug.strong_convexity / 2,
            gradient_variance=1 / 3 if same_objective else 2,
        )
        for drug in make_drug_selection(same_objective=same_objective)
    ]


def replicate(drugs: list[SimulatedSystem], seeds: range, **settings: Any) -> np.ndarray:
    """Give, for each seed, whether every survivor was right, the gradients and the evaluations."""

    def once(seed: int) -> tuple[bool, int, int]:
        result = select_best(drugs, random_state=seed, **REQUEST, **settings)
        return result.survivors.tolist() == [0], result.n_gradients, result.n_evaluations

    return np.array(Parallel(-1)(delayed(once)(seed) for seed in seeds))


def planned(drugs: list[SimulatedSystem], **settings: Any) -> int:
    """Read the gradients that a run surely needs from its refusal."""
    try:
        select_best(drugs, max_gradients=0, **REQUEST, **settings)
    except ValueError as refusal:
        return int(re.findall(r"at least ([\d,]+)", str(refusal))[0].replace(",", ""))
    raise AssertionError("A plan of no gradients was accepted.")


def cells(runs: np.ndarray) -> dict[str, str]:
    """Give means with 95% confidence intervals."""
    interval = stats.binomtest(int(runs[:, 0].sum()), len(runs)).proportion_ci()
    halves = stats.t.ppf(0.975, len(runs) - 1) * stats.sem(runs)
    return {
        "runs": str(len(runs)),
        "probability": f"{runs[:, 0].mean():.3f} ({interval.low:.3f} to {interval.high:.3f})",
        "gradients": f"{runs[:, 1].mean():.3g} ± {halves[1]:.1g}",
        "evaluations": f"{runs[:, 2].mean():.3g} ± {halves[2]:.1g}",
    }


def reproduction(same_objective: bool, n_runs: int, budget: float) -> Iterator[dict[str, str]]:
    drugs = papers_drugs(same_objective)
    for optimization, most_runs in [("exact", n_runs // 5), ("asymptotic", n_runs)]:
        for n_stages, paper in enumerate(zip(*PAPER[same_objective, optimization], strict=True), 1):
            settings = {
                "same_objective": same_objective,
                "optimization": optimization,
                "n_stages": n_stages,
                "settings": "paper",
                "finish": False,  # The paper's counts end with the selection.
            }
            least = planned(drugs, **settings)
            ours = {
                "runs": "not run",
                "probability": "",
                "gradients": f"{least:.3g} planned",
                "evaluations": "",
            }
            if 2 * least <= budget:
                settings["max_gradients"] = np.inf
                runs = replicate(drugs, range(2), **settings)
                affordable = min(most_runs, int(budget / runs[:, 1].mean()))
                if affordable > 2:
                    runs = np.vstack([runs, replicate(drugs, range(2, affordable), **settings)])
                ours = cells(runs)
            theirs = f"{paper[0]:.3f}, {paper[1]:.3g}, {paper[2]:.3g}"
            yield {"method": optimization, "T": str(n_stages), **ours, "the paper's three": theirs}


def defaults(n_runs: int) -> Iterator[dict[str, str]]:
    for same in (False, True):
        known = make_drug_selection(same_objective=same)
        bare = [
            SimulatedSystem(drug.gradient, drug.evaluate, drug.x0, drug.bounds) for drug in known
        ]
        many = make_drug_selection(1000, same_objective=same)
        for label, drugs, count in [
            ("20", known, n_runs // 2),
            ("20, no constants", bare, n_runs // 5),
            ("1,000", many, 4),
        ]:
            runs = replicate(drugs, range(count), same_objective=same)
            timings = [
                measure(
                    lambda d=drugs, s=same, seed=seed: select_best(
                        d, same_objective=s, random_state=seed, **REQUEST
                    ),
                    bool,
                )
                for seed in range(3)
            ]
            seconds, megabytes, _ = np.median(timings, axis=0)
            yield {
                "objectives": "same" if same else "different",
                "drugs": label,
                **cells(runs),
                "seconds": f"{seconds:.2f}",
                "extra MB": f"{megabytes:.0f}",
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--budget", type=float, default=4e9, help="gradients for each cell")
    parser.add_argument("--defaults-only", action="store_true")
    args = parser.parse_args()
    titles = {False: "Table 1: different objectives", True: "Table 2: same objective"}
    for same in [] if args.defaults_only else titles:
        print(
            f"{titles[same]}\n\n{markdown(reproduction(same, args.runs, args.budget))}\n",
            flush=True,
        )
    print(f"The defaults\n\n{markdown(defaults(args.runs))}")
