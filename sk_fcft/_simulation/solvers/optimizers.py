"""Give each system a solver for its lower level."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._simulation.request import SelectionRequest
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers import constants
from sk_fcft._simulation.solvers.gradient_check import check_gradient
from sk_fcft._simulation.solvers.newton.descent import NewtonDescent
from sk_fcft._simulation.solvers.sagd import AcceleratedDescent
from sk_fcft._simulation.solvers.sgd import AsymptoticDescent

# SGD's steps and its count both grow with the condition number. Newton's do not.
_WORST_CONDITION = 100


class Solver(Protocol):
    """A way to minimise one system's lower level."""

    name: str
    basis: Basis

    @property
    def x(self) -> Floats:
        """The present decision."""

    def planned(self, tolerance: float, significance: float) -> int:
        """Count the further gradients that the tolerance is sure to take."""

    def advance(self, tolerance: float, significance: float) -> None:
        """Reach the tolerance. After an `OutOfBudgetError` it can be called again."""


class Optimizer:
    """A system with its solver, which is replaced if its constants or its gradient prove wrong.

    Attributes
    ----------
    solver : Solver or None
        None where there is nothing to optimise.
    is_one_sided : bool
        Whether h is f, so that no decision does better than the optimum.
    complaint : str or None
        Which constant the system contradicted.
    bias : str or None
        How its gradient contradicted its evaluations.
    """

    def __init__(self, oracle: Oracle, request: SelectionRequest) -> None:
        self.oracle = oracle
        self._request = request
        self.is_one_sided = request.same_objective or oracle.differences is not None
        self.solver = None if oracle.system.gradient is None else self._choose()
        self.complaint: str | None = None
        self.bias: str | None = None
        self._has_begun = False
        self._checked_at = np.full_like(oracle.x0, np.inf)

    @property
    def x(self) -> Floats:
        """The present decision."""
        return self.oracle.x0 if self.solver is None else self.solver.x

    def advance(self, tolerance: float, significance: float) -> None:
        """Reach the tolerance, checking the constants at the start and wherever it leads."""
        assert self.solver is not None
        solver = self.solver
        # Wrong constants can send a solver on without end, unless its count is fixed beforehand.
        if not (self._has_begun or (isinstance(solver, AsymptoticDescent) and solver.is_trusted)):
            self._check([constants.check_curvature])
        self._has_begun = True
        self.solver.advance(tolerance, significance)
        if np.any(np.abs(self.x - self._checked_at) > 4 * self.oracle.probe_lengths(self.x)):
            self._check(self._checks(tolerance))
            self._checked_at = self.x
        self.solver.advance(tolerance, significance)
        if self.is_one_sided and self.oracle.differences is None and not self._request.paper:
            self.bias = check_gradient(self.oracle, self.x, tolerance)
            if self.bias is not None:
                self.oracle.use_differences("finite-differences")
                self.solver = NewtonDescent(self.oracle, True)
                self.solver.advance(tolerance, significance)

    def _choose(self) -> Solver:
        oracle = self.oracle
        system = self.oracle.system
        request = self._request
        if oracle.differences is not None:
            if request.exact:
                raise oracle.error("optimization='exact' needs a gradient, not differences")
            return NewtonDescent(oracle, True)
        if request.exact:
            last = request.schedule[-1]
            significance = last.significance / request.n_systems
            return AcceleratedDescent(
                oracle,
                same_objective=self.is_one_sided,
                tolerance=last.tolerance,
                significance=significance,
            )
        descent = AsymptoticDescent(oracle, self.is_one_sided, one_tail=not request.paper)
        if request.paper or system.batch_size is not None:
            return descent
        if descent.basis == "asymptotic" and descent.condition <= _WORST_CONDITION:
            return descent
        return NewtonDescent(oracle, self.is_one_sided)

    def _check(self, checks: Sequence[Callable[[Oracle, Floats], str | None]]) -> None:
        if self._request.paper or self.complaint is not None:
            return
        self.complaint = next(filter(None, (check(self.oracle, self.x) for check in checks)), None)
        if self.complaint is not None and not isinstance(self.solver, NewtonDescent):
            self.solver = NewtonDescent(self.oracle, self.is_one_sided)

    def _checks(self, tolerance: float) -> list[Callable[[Oracle, Floats], str | None]]:
        """List the checks of the constants that the solver would use, near the optimum."""
        exact = self._request.exact
        noise = "gradient_noise" if exact else "gradient_variance"
        is_local = not exact and self.oracle.system.slope_at_optimum is not None
        slope = "slope_at_optimum" if is_local else "lipschitz"
        return [
            constants.check_curvature,
            partial(constants.check_noise, name=noise),
            *[partial(constants.check_slope, name=slope, tolerance=tolerance)]
            * (not self.is_one_sided),
        ]
