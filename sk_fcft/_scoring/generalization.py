"""The tolerance that the validation rows support on new data.

The winner's true regret is its loss less that of the truly best candidate, whichever that is. One
one-sided paired bound for each rival of the best, at a significance of α / (K - 1), covers it.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sk_fcft._data.task import Split
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.race import Race
from sk_fcft._search.systems import CandidateSystems

_N_RESAMPLES = 16
_MOST_RESAMPLED_UNITS = 5000


@dataclass(frozen=True)
class _Noise:
    """The sampling error of each rival's paired difference from the winner."""

    standard_errors: Floats
    degrees_of_freedom: int
    largest_steps: Floats  # The most that one unit is seen to move the difference.


def generalization_bound(
    systems: CandidateSystems, race: Race, winner: int, epsilon: float, alpha: float
) -> tuple[float, int | None]:
    """Give the tolerance on new data, and about how many rows would bring it to `epsilon`."""
    rivals = [index for index in np.flatnonzero(~race.failed).tolist() if index != winner]
    if not rivals:
        return 0.0, None
    splits = systems.plan.task.splits
    n_units = len(np.unique(np.concatenate([split.units for split in splits])))
    gaps = (race.loss[winner] + race.above[winner] - race.loss + race.below)[rivals]
    if n_units < 2 or not np.isfinite(gaps).all():
        return math.inf, None
    noise = _from_rows(systems, winner, rivals, n_units) or _from_resamples(
        systems, winner, rivals, n_units
    )
    if noise is None:
        return math.inf, None

    significance = alpha / len(rivals)
    normal = -stdtrit(noise.degrees_of_freedom, significance) * noise.standard_errors
    # Bernstein's second term, for skewed differences. Two classifiers that agree on every row can
    # still differ on a share log(1 / significance) / n of new ones.
    deciding = systems.plan.validation(winner, 0, systems.plan.task.scoring.deciding)
    unseen = 1 / n_units if deciding.name == "accuracy" else 0.0
    skew = -math.log(significance) * np.maximum(noise.largest_steps / 3, unseen)

    # With s times the rows the error is normal / √s + skew / s. It must fit in ε, plus any lead
    # that is already beyond doubt.
    room = epsilon - np.minimum(gaps + normal, 0)
    growth = float(np.max((normal + np.sqrt(normal**2 + 4 * room * skew)) / (2 * room)) ** 2)
    needed = growth * count_validation_rows(splits)
    rounded = int(float(f"{needed:.2g}")) if growth > 1 else None
    return float(np.max(gaps + normal + skew)), rounded


def count_validation_rows(splits: Sequence[Split]) -> int:
    """Count the rows that validate in at least one split."""
    return len(np.unique(np.concatenate([split.validation.index for split in splits])))


def _from_rows(
    systems: CandidateSystems, winner: int, rivals: list[int], n_units: int
) -> _Noise | None:
    """Add up each unit's contributions, over its rows and over the splits that it is in."""
    splits = systems.plan.task.splits
    units = np.concatenate([split.units for split in splits])

    def contributions(index: int) -> Floats | None:
        parts = [tally.report.contributions for tally in systems.tallies[index] if tally.report]
        known = [part for part in parts if part is not None]
        return np.concatenate(known) / len(splits) if len(known) == len(splits) else None

    own, errors, steps = contributions(winner), [], []
    for rival in rivals:
        theirs = contributions(rival)
        if own is None or theirs is None:
            return None
        by_unit = np.bincount(units, own - theirs)
        errors.append(math.sqrt(by_unit @ by_unit * n_units / (n_units - 1)))
        steps.append(np.abs(by_unit).max())
    # A rival that diverged has overflowed, and is no threat.
    usable = np.isfinite(errors)
    return _Noise(np.where(usable, errors, 0.0), n_units - 1, np.where(usable, steps, 0.0))


def _from_resamples(
    systems: CandidateSystems, winner: int, rivals: list[int], n_units: int
) -> _Noise | None:
    """Bootstrap the units, for a score that is no mean over rows."""
    plan, rng = systems.plan, np.random.default_rng(0)
    splits, everyone = plan.task.splits[:_N_RESAMPLES], [winner, *rivals]
    deviations = []
    for number, split in enumerate(splits):
        size = min(len(np.unique(split.units)), _MOST_RESAMPLED_UNITS)
        draws = [_draw(split.units, size, rng) for _ in range(-(-_N_RESAMPLES // len(splits)))]
        losses = np.full((len(draws), len(everyone)), np.nan)
        for place, index in enumerate(everyone):
            model, report = plan.model(index, number), systems.tallies[index][number].report
            validation = plan.validation(index, number, plan.task.scoring.deciding)
            assert report is not None
            for row, positions in enumerate(draws):
                try:
                    with warnings.catch_warnings(action="ignore"):
                        loss = validation.resampled(positions).evaluate(model).loss
                except Exception:  # The metric may be undefined on a resample that lost a class.
                    continue
                losses[row, place] = (loss - report.progress.loss) * math.sqrt(size / n_units)
        deviations += [row[0] - row[1:] for row in losses if np.isfinite(row).all()]
    if len(deviations) < 2:
        return None
    errors = np.sqrt(np.mean(np.square(deviations), axis=0))
    return _Noise(errors, min(len(deviations), n_units - 1), np.zeros(len(rivals)))


def _draw(units: Indices, size: int, rng: np.random.Generator) -> Indices:
    """Draw `size` units with replacement, and give the positions of their rows."""
    distinct, codes = np.unique(units, return_inverse=True)
    times = np.bincount(rng.integers(len(distinct), size=size), minlength=len(distinct))
    return np.repeat(np.arange(len(units)), times[codes])
