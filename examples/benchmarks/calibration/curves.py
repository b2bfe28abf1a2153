"""Judge the bound on learning curves by whole races: how often they miss, and the steps they save.

    python -m examples.benchmarks.calibration.curves
    python -m examples.benchmarks.calibration.curves --public FOLDER --alphas 0.01 0.05 0.2
    python -m examples.benchmarks.calibration.curves --data development --by-metric
    python -m examples.benchmarks.calibration.curves --choose

A race has up to 16 recorded fits on one split. The curves are recorded once, in the folder .cache,
and a replay takes seconds. Try changes on --data development alone. --public names a folder with
the files of tests/support/races/public.py. --choose sets the two main constants without each kind
in turn, and reports that kind. The exit status is 1 if a kind misses more often than α.
"""

import argparse
import itertools
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from examples.benchmarks.common.tables import markdown
from sk_fcft._bounds import learning_curve
from tests.support.races import hostile, public, recordings
from tests.support.races.recordings import Fit, Pool
from tests.support.races.replay import Look, Outcome, race

_N_CANDIDATES = 16
_SEEDS = {"development": [*range(48), *range(100, 140)], "held-out": range(200, 240)}
_CONSTANTS = [
    {"_GAIN_FACTOR": factor, "_LEAST_SHARE": share}
    for factor, share in itertools.product((1.5, 2, 2.5, 3), (0.1, 0.15, 0.2))
]


class Kind(NamedTuple):
    """A kind of search: its recorded fits, how it orders them, and its races for each pool."""

    name: str
    pools: list[Pool]
    look: Look
    n_races: int
    is_of_staged_fit: bool = False

    def races(self) -> Iterator[tuple[list[Fit], Pool]]:
        """Draw the candidates of each race, in a random order."""
        rng = np.random.default_rng(0)
        for pool in self.pools:
            for _ in range(self.n_races):
                drawn = rng.permutation(len(pool.fits))[:_N_CANDIDATES]
                yield [pool.fits[index] for index in drawn], pool


def _as_staged_fit(pool: Pool, *, has_train_loss: bool) -> Pool:
    """Hide what a search does not know of a loop that the user wrote."""
    hidden = {} if has_train_loss else {"train_loss": np.nan}
    fits = [
        Fit(
            [point._replace(**hidden) for point in fit.points],
            fit.outlook._replace(may_speed_up=True, may_go_back=True),
        )
        for fit in pool.fits
    ]
    return pool._replace(fits=fits)


def kinds(data: str, folder: Path | None, parallel: Parallel) -> Iterator[Kind]:
    """Record, or read, the kinds of one set of data."""

    def recorded(record: Any, name: str, cases: Sequence[Any]) -> list[Pool]:
        return list(itertools.chain(*parallel(delayed(record)(name, case) for case in cases)))

    def on_tables(models: str) -> list[Pool]:
        return recorded(recordings.record_table, models, recordings.tables(data))

    networks = on_tables("networks with schedules")
    yield Kind("MLPs", on_tables("MLPs"), "first pause", 10)
    yield Kind("networks with schedules", networks, "one epoch", 10)
    for name, is_known in [("in a staged_fit", True), ("without a training loss", False)]:
        pools = [_as_staged_fit(pool, has_train_loss=is_known) for pool in networks]
        yield Kind(f"the same {name}", pools, "one epoch", 10, is_of_staged_fit=True)
    yield Kind("boosters", on_tables("boosters"), "none", 10)
    yield Kind("SGD", on_tables("SGD"), "first pause", 10)
    for name in hostile.SEARCHES:
        yield Kind(name, recorded(recordings.record_hostile, name, _SEEDS[data]), "none", 3)
    for source in public.SOURCES if folder else ():
        yield Kind(source, list(public.read(folder, source)), "one epoch", 40)


def replay(kind: Kind, alpha: float, constants: dict[str, float] | None = None) -> pd.DataFrame:
    """Give the outcome of each race of a kind, with other constants if they are given."""
    with mock.patch.dict(vars(learning_curve), constants or {}):
        rows = [(pool.metric, *race(fits, pool, kind.look, alpha)) for fits, pool in kind.races()]
    return pd.DataFrame(rows, columns=["metric", *Outcome._fields])


def _cell(outcomes: pd.DataFrame) -> str:
    return f"{outcomes['missed'].mean():.1%}, {outcomes['speed'].median():.2f}×"


def report(kind: Kind, args: argparse.Namespace) -> tuple[list[dict[str, str]], bool]:
    """Give a kind's rows of the table, and tell whether it keeps the promise at every α."""
    by_alpha = {alpha: replay(kind, alpha) for alpha in args.alphas}
    first = by_alpha[args.alphas[0]]
    by_metric = first.groupby("metric")
    row = {"kind": kind.name, "races": f"{len(first):,}"}
    row |= {f"α = {alpha}": _cell(outcomes) for alpha, outcomes in by_alpha.items()}
    row["worst metric"] = (
        f"{by_metric['missed'].mean().max():.1%}, {by_metric['speed'].median().min():.2f}×"
    )
    rows = [row]
    for metric, outcomes in by_metric if args.by_metric else ():
        cells = {"kind": f"- {metric}", f"α = {args.alphas[0]}": _cell(outcomes)}
        rows.append(dict.fromkeys(row, "") | cells)
    return rows, all(outcomes["missed"].mean() <= alpha for alpha, outcomes in by_alpha.items())


def choose(folder: Path | None, parallel: Parallel) -> Iterator[dict[str, str]]:
    """For each kind, take the fastest constants with which no other misses over 3% of its races."""
    development = list(kinds("development", folder, parallel))
    tried = [
        parallel(delayed(replay)(kind, 0.05, constants) for kind in development)
        for constants in _CONSTANTS
    ]
    missed = np.array([[outcomes["missed"].mean() for outcomes in row] for row in tried])
    speeds = np.array([[outcomes["speed"].median() for outcomes in row] for row in tried])
    for place, kind in enumerate(kinds("held-out", folder, parallel)):
        is_safe = np.delete(missed, place, axis=1).max(axis=1) <= 0.03
        best = _CONSTANTS[np.argmax(is_safe * np.delete(speeds, place, axis=1).mean(axis=1))]
        yield {
            "kind": kind.name,
            "constants": str(best),
            "held out": _cell(replay(kind, 0.05, best)),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", choices=list(_SEEDS), default="held-out")
    parser.add_argument("--public", type=Path)
    parser.add_argument("--alphas", type=float, nargs="+", default=[0.05])
    parser.add_argument("--by-metric", action="store_true")
    parser.add_argument("--choose", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    parallel = Parallel(args.jobs)
    if args.choose:
        print(markdown(choose(args.public, parallel)))
        return
    recorded = list(kinds(args.data, args.public, parallel))
    rows, passes = zip(*parallel(delayed(report)(kind, args) for kind in recorded), strict=True)
    print("Each cell has the share of races that missed, and the median saving in steps.")
    print(markdown(itertools.chain(*rows)))
    sys.exit(not all(passes))


if __name__ == "__main__":
    # Workers find functions by their module's name.
    from examples.benchmarks.calibration import curves

    curves.main()
