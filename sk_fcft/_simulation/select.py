"""select_best."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sk_fcft._simulation.request import (
    SelectionRequest,
    check_choice,
    check_count,
    check_limit,
    check_range,
    plan_stages,
)
from sk_fcft._simulation.result import SelectionResult
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.simulator import Simulator
from sk_fcft._simulation.solvers.optimizers import Optimizer
from sk_fcft._simulation.stages import Selection
from sk_fcft._simulation.system import SimulatedSystem
from sk_fcft._simulation.verdict import listing, make_result, warn_of_outcome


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
    maximize: bool = False,
    output_range: tuple[float, float] | None = None,
    max_evaluations: float | None = None,
    max_time: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> SelectionResult:
    """Select a system whose optimised upper level is within `epsilon` of the best.

    A limit that runs out gives the best system so far, a warning and ``guarantee.met=False``. After
    Ctrl-C that result is the attribute `result` of the KeyboardInterrupt, which is raised again.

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
        "exact" runs SAGD to finite-sample counts. "asymptotic" runs SGD to counts from limit
        theorems where a system's constants are given, and otherwise measures its error.
    n_stages : int, optional
        By default ceil(log2(number of systems)), or 1 if there is nothing to optimise.
    common_random_numbers : bool, default=True
        Give every system's `evaluate` the same random stream.
    random_state : int, Generator or RandomState, optional
        The seed of all sampling.
    tolerances : sequence of (float, float), optional
        For each stage, the tolerances of optimization and of comparison (ε_t, ε'_t). Their sums
        must fall, to at most `epsilon`. ε'_t must exceed 3ε_t; with `same_objective`, ε_t.
    settings : {"default", "paper"}, default="default"
        "paper" takes the paper's comparison, its r0 of 10, its split of each stage's tolerance, and
        always SGD. It believes the constants that are given.
    n_initial_samples : int, optional
        The samples from which variances are estimated (r0). By default 50.
    evaluation_batch_size : int, default=1
        Compare means of this many evaluations, which are nearer to normal.
    max_gradients : float, default=1e9
        A limit on all the gradients drawn. A plan that surely needs more is refused at once.
    finish : bool, default=True
        After an early stop, solve the winner's `x` to the last stage's tolerance.
    maximize : bool, default=False
        Maximise both levels: a higher `evaluate` is better, and `gradient` points uphill.
    output_range : (float, float), optional
        The lowest and the highest that any `evaluate` can return. The comparison then holds
        whatever the outputs' distribution.
    max_evaluations : float, optional
        A limit on all the evaluations drawn.
    max_time : float, optional
        A limit in seconds. A call that has begun is completed, and if the systems have not been
        compared yet, each is sampled twice.
    n_jobs : int, optional
        How many systems are optimised or sampled at once. None means 1, unless joblib's
        configuration says otherwise, and -1 means all the cores. The result does not depend on it.
    verbose : int, default=0
        1 shows a progress bar; 2 also prints each pruning.

    Returns
    -------
    result : SelectionResult
        The selected system, its decision, the guarantee and the history.

    Examples
    --------
    >>> from sk_fcft import make_drug_selection
    >>> result = select_best(make_drug_selection(), epsilon=0.1, alpha=0.1, random_state=0)
    >>> result.best_index, result.x.round(1), result.guarantee.basis
    (0, array([1.5]), 'asymptotic')
    """
    systems = list(systems)
    if not systems:
        raise ValueError("There are no systems to select among.")
    paper = check_choice("settings", settings, "default", "paper") == "paper"
    limits = check_range(output_range)
    rng = _generator(random_state)
    oracles = [
        Oracle(system, index, rng.spawn(1)[0], maximize=maximize, output_range=limits)
        for index, system in enumerate(systems)
    ]
    n_first = (10 if paper else 50) if n_initial_samples is None else n_initial_samples
    request = SelectionRequest(
        n_systems=len(systems),
        schedule=plan_stages(
            len(systems),
            epsilon=epsilon,
            alpha=alpha,
            n_stages=n_stages,
            tolerances=tolerances,
            same_objective=same_objective,
            paper=paper,
            optimises=any(system.gradient is not None for system in systems),
        ),
        epsilon=epsilon,
        alpha=alpha,
        same_objective=same_objective,
        exact=check_choice("optimization", optimization, "asymptotic", "exact") == "exact",
        paper=paper,
        common_random_numbers=common_random_numbers,
        n_first=check_count("n_initial_samples", n_first, 2),
        batch_size=check_count("evaluation_batch_size", evaluation_batch_size, 1),
        finish=finish,
        maximize=bool(maximize),
        output_range=limits,
        max_gradients=check_limit("max_gradients", max_gradients),
        max_evaluations=check_limit("max_evaluations", max_evaluations),
        max_time=check_limit("max_time", max_time),
    )
    _warn_of_idle_bounds(oracles)

    optimizers = [Optimizer(oracle, request) for oracle in oracles]
    selection = Selection(Simulator(optimizers, request, rng, n_jobs=n_jobs), request)
    selection.run(verbose)
    result = make_result(selection)
    warn_of_outcome(selection)
    if isinstance(interrupt := selection.cut_short, KeyboardInterrupt):
        vars(interrupt)["result"] = result
        interrupt.add_note("The best system so far is in this exception's attribute `result`.")
        raise interrupt
    return result


def _warn_of_idle_bounds(oracles: Sequence[Oracle]) -> None:
    if names := listing(
        oracle.label
        for oracle in oracles
        if oracle.system.gradient is None
        and not (oracle.system.bounds is None and oracle.system.projection is None)
    ):
        warnings.warn(
            f"{names}: gradient=None leaves x at x0, although a feasible set was given. To "
            "optimise x without a gradient, pass gradient='finite-differences' or 'spsa'.",
            stacklevel=3,
        )


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(np.random.default_rng(random_state).integers(2**63))
