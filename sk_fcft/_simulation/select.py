"""select_best."""

import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sk_fcft._procedure.comparison import SampledComparison
from sk_fcft._procedure.guarantee import Basis, Guarantee, GuaranteeWarning, weakest
from sk_fcft._procedure.history import history_frame
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import is_count, make_schedule, schedule_from
from sk_fcft._procedure.stages import run_stages
from sk_fcft._procedure.systems import OutOfBudgetError
from sk_fcft._simulation.asymptotic import AsymptoticDescent
from sk_fcft._simulation.oracle import Oracle
from sk_fcft._simulation.result import SelectionResult
from sk_fcft._simulation.sagd import AcceleratedDescent
from sk_fcft._simulation.system import SimulatedSystem
from sk_fcft._simulation.systems import REMEDIES, Optimizer, SimulatedSystems


def select_best(
    systems: Iterable[SimulatedSystem],
    *,
    epsilon: float,
    alpha: float,
    same_objective: bool = False,
    optimization: str = "asymptotic",
    n_stages: int | None = None,
    common_random_numbers: bool = True,
    random_state: Any = None,
    tolerances: Sequence[tuple[float, float]] | None = None,
    settings: str = "default",
    n_initial_samples: int | None = None,
    evaluation_batch_size: int = 1,
    max_gradients: float = 1e9,
    finish: bool = True,
) -> SelectionResult:
    """Select a system whose optimised upper level is within `epsilon` of the lowest.

    Parameters
    ----------
    systems : iterable of SimulatedSystem
        The systems. Their decisions may differ in dimension.
    epsilon : float
        The tolerance, in the units of the upper level.
    alpha : float
        The probability of failure, at most 0.5.
    same_objective : bool, default=False
        Whether the upper level is the lower level itself, which takes far fewer gradients.
    optimization : {"asymptotic", "exact"}, default="asymptotic"
        SGD with counts from limit theorems, or SAGD with finite-sample counts.
    n_stages : int, optional
        By default ceil(log2(number of systems)), and at least 1. 1 is the direct two-step method.
    common_random_numbers : bool, default=True
        Give every system's `evaluate` the same random stream.
    random_state : int, Generator or RandomState, optional
        The seed of all sampling.
    tolerances : sequence of (float, float), optional
        For each stage, the tolerances of optimization and of comparison (ε_t, ε'_t). Their sums
        must fall, to at most `epsilon`. ε'_t must exceed 3ε_t; with `same_objective`, ε_t.
    settings : {"default", "paper"}, default="default"
        "paper" takes the paper's η, its r0 of 10, and its split of each stage's tolerance.
    n_initial_samples : int, optional
        The samples from which variances are estimated (r0). By default 50.
    evaluation_batch_size : int, default=1
        The comparison assumes normal samples. For noise that is not, compare means of this many.
    max_gradients : float, default=1e9
        A plan that surely needs more is refused. A run that comes to need more stops with a
        warning and ``guarantee.met=False``.
    finish : bool, default=True
        After an early stop, solve the winner's `x` to the last stage's tolerance.

    Examples
    --------
    >>> from sk_fcft import make_drug_selection
    >>> result = select_best(make_drug_selection(), epsilon=0.1, alpha=0.1, random_state=0)
    >>> result.best_index, result.x.round(1), result.guarantee.basis
    (0, array([1.5]), 'asymptotic')
    """
    _check_settings(optimization, settings, n_initial_samples, evaluation_batch_size, max_gradients)
    systems, paper = list(systems), settings == "paper"
    if not systems:
        raise ValueError("There are no systems to select among.")
    if tolerances is None:
        share = (0.4 if same_objective else 0.2) if paper else 0.1
        schedule = make_schedule(len(systems), epsilon, alpha, n_stages, share)
    else:
        schedule = schedule_from(tolerances, epsilon, alpha, n_stages, one_sided=same_objective)
    rng = _generator(random_state)
    oracles = [Oracle(system, index, rng.spawn(1)[0]) for index, system in enumerate(systems)]

    def optimizer_of(oracle: Oracle) -> Optimizer | None:
        if oracle.system.gradient is None:
            return None
        if optimization == "asymptotic":
            return AsymptoticDescent(oracle, same_objective)
        last = schedule[-1]
        return AcceleratedDescent(
            oracle, same_objective, last.tolerance, last.significance / len(systems)
        )

    optimizers = [optimizer_of(oracle) for oracle in oracles]
    simulated = SimulatedSystems(
        oracles,
        optimizers,
        rng,
        same_objective=same_objective,
        common_random_numbers=common_random_numbers,
        evaluation_batch_size=evaluation_batch_size,
        max_gradients=max_gradients,
        finish=finish,
    )
    simulated.check_plan(schedule[0], schedule[-1])
    n_first = n_initial_samples or (10 if paper else 50)
    comparison = SampledComparison(simulated.draw, n_first, paper, evaluation_batch_size)
    race, met = Race(len(systems), schedule[0]), True
    try:
        run_stages(race, simulated, comparison, schedule)
    except OutOfBudgetError:
        met = False
        problem = f"The run needs more than max_gradients={max_gradients:.3g}"
        if race.leader is None:
            raise ValueError(f"{problem} in its first stage. {REMEDIES}") from None
        warnings.warn(
            f"{problem}, and stopped in stage {race.stage.number}. {REMEDIES}",
            GuaranteeWarning,
            stacklevel=2,
        )

    assert race.leader is not None
    # Batch means are normal only in the limit.
    bases: list[Basis] = ["asymptotic"] if evaluation_batch_size > 1 else []
    basis = weakest(bases + [optimizer.basis for optimizer in optimizers if optimizer])
    solver = "sgd" if optimization == "asymptotic" else "sagd"
    return SelectionResult(
        best_index=race.leader,
        x=simulated.decision(race.leader),
        survivors=race.survivors,
        pruning_history=history_frame(
            race.entries.values(),
            [oracle.name for oracle in oracles],
            [solver if optimizer else "none" for optimizer in optimizers],
            greater_is_better=False,
        ),
        guarantee=Guarantee(
            met, float(epsilon if met else max(epsilon, race.reached)), 1 - alpha, basis
        ),
        n_gradients=simulated.n_gradients,
        n_evaluations=sum(oracle.n_evaluations for oracle in oracles),
    )


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(np.random.default_rng(random_state).integers(2**63))


def _check_settings(
    optimization: str, settings: str, n_initial: int | None, batch_size: int, max_gradients: float
) -> None:
    if optimization not in ("asymptotic", "exact"):
        raise ValueError(f"optimization must be 'asymptotic' or 'exact'; got {optimization!r}.")
    if settings not in ("default", "paper"):
        raise ValueError(f"settings must be 'default' or 'paper'; got {settings!r}.")
    if n_initial is not None and not (is_count(n_initial) and n_initial >= 2):
        raise ValueError(f"n_initial_samples must be an integer of at least 2; got {n_initial!r}.")
    if not is_count(batch_size):
        raise ValueError(
            f"evaluation_batch_size must be an integer of at least 1; got {batch_size!r}."
        )
    if not isinstance(max_gradients, Real) or math.isnan(max_gradients) or max_gradients < 0:
        raise ValueError(f"max_gradients must be a number of at least 0; got {max_gradients!r}.")
