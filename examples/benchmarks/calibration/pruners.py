"""Replay recorded curves through Optuna, under FCFTPruner and under Optuna's own pruners.

    python -m examples.benchmarks.calibration.pruners --public FOLDER

The kinds and the races are those of curves.py, of which `--races` are drawn from each kind.
Optuna's pruners have their default settings. The exit status is 1 if ours misses more often
than α.
"""

import argparse
import random
import sys
from pathlib import Path

import optuna
import pandas as pd
from joblib import Parallel, delayed

from examples.benchmarks.calibration.curves import Kind, kinds
from examples.benchmarks.common.tables import markdown
from tests.support.races.studies import our_pruner, replay_study

_OURS = "ours", "with training losses"
_THEIRS = {
    "median": optuna.pruners.MedianPruner,
    "halving": optuna.pruners.SuccessiveHalvingPruner,
    "Hyperband": optuna.pruners.HyperbandPruner,
}


def compare(kind: Kind, n_races: int) -> tuple[dict[str, str], bool]:
    """Return a kind's row of the table, and whether our pruner keeps its promise."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    races = list(kind.races())
    races = random.Random(0).sample(races, min(n_races, len(races)))
    row = {"kind": kind.name, "races": str(len(races))}
    holds = True
    for name in (*_OURS, *_THEIRS):
        outcomes = pd.DataFrame(
            replay_study(
                fits,
                pool,
                our_pruner(pool.epsilon) if name in _OURS else _THEIRS[name](),
                with_train_loss=name == _OURS[1],
            )
            for fits, pool in races
        )
        row[name] = f"{outcomes['missed'].mean():.1%}, {outcomes['speed'].median():.2f}×"
        holds &= name in _THEIRS or outcomes["missed"].mean() <= 0.05
    return row, holds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--public", type=Path)
    parser.add_argument("--races", type=int, default=120)
    args = parser.parse_args()
    parallel = Parallel(-1)
    recorded = [k for k in kinds("held-out", args.public, parallel) if not k.is_of_staged_fit]
    rows, holds = zip(*parallel(delayed(compare)(k, args.races) for k in recorded), strict=True)
    print("Each cell has the share of races that missed, and the median saving in steps.")
    print(markdown(rows))
    sys.exit(not all(holds))


if __name__ == "__main__":
    # Workers find functions by their module's name.
    from examples.benchmarks.calibration import pruners

    pruners.main()
