"""Turn what a trial has reported into the points of a learning curve."""

import math

from optuna.trial import FrozenTrial

from sk_fcft._bounds.learning_curve import is_scoring_step
from sk_fcft._procedure.learning import Point

# The user attribute that holds a trial's training losses, as pairs of a step and a loss.
TRAIN_LOSSES = "sk_fcft:train_losses"


def reported_points(trial: FrozenTrial, sign: int) -> list[Point]:
    """Return a point for each report, in order. `sign` turns a value into a loss.

    A point counts the steps that have been taken, so steps that start at 0 are moved up by one.
    """
    values = trial.intermediate_values
    train_losses = dict(trial.user_attrs.get(TRAIN_LOSSES, ()))
    offset = int(0 in values)
    return [
        Point(step + offset, train_losses.get(step, math.nan), sign * values[step])
        for step in sorted(values)
    ]


def scored(points: list[Point]) -> list[Point]:
    """Keep the reports that a search would have scored, which the bound was calibrated on."""
    return [
        point
        for count, point in enumerate(points, 1)
        if is_scoring_step(count) and math.isfinite(point.loss)
    ]


def finished_curve(trial: FrozenTrial, sign: int, epsilon: float) -> list[Point] | None:
    """Return a finished trial's curve, which ends at its value.

    It has none if it has no reports, or if its value is too far from them to be of their metric.
    """
    points = [point for point in reported_points(trial, sign) if math.isfinite(point.loss)]
    if not points or trial.value is None:
        return None
    late = [point.loss for point in points[len(points) // 2 :]]
    slack = epsilon + max(late) - min(late)
    loss = sign * trial.value
    if not min(point.loss for point in points) - slack <= loss <= max(late) + slack:
        return None
    return [*scored(points[:-1]), points[-1]._replace(loss=loss)]
