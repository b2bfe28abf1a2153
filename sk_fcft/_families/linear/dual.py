"""Solve the hinge loss on wide dense rows in the dual, by libsvm, from one shared kernel."""

from collections.abc import Sequence

import numpy as np
from sklearn import config_context
from sklearn.svm import SVC

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.templates import Solution
from sk_fcft._families.linear.training import Training
from sk_fcft._scoring.quiet import quietly

# The most that a margin may be off when libsvm stops: a hundredth of its default.
_TOLERANCE = 1e-5
# Problems that suit the dual take a few steps per row.
_MOST_STEPS_PER_ROW = 50


def solve_dual(training: Training, penalties: Sequence[tuple[float, float]]) -> list[Solution]:
    """Solve for each (l2, 0), the strongest first.

    Raises
    ------
    NumericalError
        If the problem does not suit this method.
    """
    objective = training.objective
    n_rows = training.objective.matrix.n_rows
    rows = objective.matrix.take(slice(None)) - objective.centre
    kernel = rows @ rows.T
    points = np.empty((len(penalties), objective.n_outputs, rows.shape[1] + 1))
    n_steps = np.zeros(len(penalties), dtype=int)
    for output in range(objective.n_outputs):
        target, weights = objective.labels(slice(None), np.array([output]))
        weights = np.ones(n_rows) if weights is None else weights.ravel()
        if weights.min() == 0 or not np.isfinite(kernel.trace()):
            raise NumericalError("libsvm would drop rows from under the kernel.")
        needed = np.inf
        for place, (l2, _) in enumerate(penalties):
            bound = 1 / (l2 * n_rows)
            # Once no multiplier is at its bound, a weaker penalty has the same solution.
            if needed >= bound:
                machine = SVC(
                    C=bound,
                    kernel="precomputed",
                    tol=_TOLERANCE,
                    max_iter=_MOST_STEPS_PER_ROW * n_rows,
                )
                with quietly(ValueError), config_context(assume_finite=True):
                    machine.fit(kernel, target.ravel(), weights)
                if getattr(machine, "fit_status_", 1):
                    raise NumericalError("The dual solver did not converge.")
                support = machine.support_
                multipliers = machine.dual_coef_[0]
                largest = np.abs(multipliers / weights[support]).max()
                needed = largest if largest < bound * (1 - 1e-9) else np.inf
            points[place, output] = np.append(multipliers @ rows[support], machine.intercept_)
            n_steps[place] = max(n_steps[place], machine.n_iter_[0])
    return [
        training.solution(own, -(-count // n_rows))
        for own, count in zip(points, n_steps.tolist(), strict=True)
    ]
