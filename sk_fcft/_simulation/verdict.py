"""State what a run has shown, on what assumptions, and warn of what went wrong."""

import math
import warnings
from collections.abc import Iterable

from sk_fcft._procedure.guarantee import Basis, Guarantee, GuaranteeWarning, weakest
from sk_fcft._procedure.history import history_frame
from sk_fcft._simulation.comparisons.outputs import N_WATCHED
from sk_fcft._simulation.result import SelectionResult
from sk_fcft._simulation.sampling.budget import OutOfBudgetError
from sk_fcft._simulation.simulator import REMEDIES
from sk_fcft._simulation.stages import Selection

_MOST_NAMED = 3


def make_result(selection: Selection) -> SelectionResult:
    """Put the outcome together."""
    race = selection.race
    systems = selection.systems
    maximize = selection.request.maximize
    assert race.leader is not None
    history = history_frame(
        race.entries.values(),
        [optimizer.oracle.name for optimizer in systems.optimizers],
        [optimizer.solver.name if optimizer.solver else "none" for optimizer in systems.optimizers],
        greater_is_better=maximize,
    )
    return SelectionResult(
        best_index=race.leader,
        x=systems.optimizers[race.leader].x,
        survivors=race.survivors,
        pruning_history=history.drop(columns=["n_splits", "n_iter", "train_loss"]),
        guarantee=_guarantee(selection),
        n_gradients=systems.n_gradients,
        n_evaluations=systems.n_evaluations,
        maximize=maximize,
    )


def listing(names: Iterable[str]) -> str:
    """Name a few, and count the rest."""
    names = list(names)
    rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + rest


def _guarantee(selection: Selection) -> Guarantee:
    request = selection.request
    outputs = selection.outputs
    solvers = [optimizer.solver for optimizer in selection.systems.optimizers if optimizer.solver]
    bases: list[Basis] = [solver.basis for solver in solvers]
    if request.output_range is not None:
        assumptions = ["outputs are independent, and within output_range"]
    elif outputs.non_normality or outputs.constants:
        bases.append("estimated")
        assumptions = ["outputs are independent, and seldom beyond the range that they have shown"]
    elif request.batch_size > 1:
        bases.append("asymptotic")
        assumptions = [f"means of {request.batch_size} outputs are independent and normal"]
    else:
        assumptions = ["outputs are independent and normal"]
    if solvers:
        shape = "concave" if request.maximize else "convex"
        is_given = any(solver.basis != "estimated" for solver in solvers)
        assumptions.append(
            f"each lower level is strongly {shape}" + ", with the constants given" * is_given
        )
    if any(
        optimizer.solver and not optimizer.oracle.differences
        for optimizer in selection.systems.optimizers
    ):
        assumptions.append("each gradient that was given is unbiased")
    is_unfounded = bool(outputs.non_normality) and not selection.allows_non_normal
    met = selection.cut_short is None and not is_unfounded
    reached = math.inf if is_unfounded else selection.race.reached
    return Guarantee(
        met,
        epsilon=float(request.epsilon if met else max(request.epsilon, reached)),
        confidence=1 - request.alpha,
        basis=weakest(bases),
        notes=tuple(_notes(selection)),
        assumptions=tuple(assumptions),
    )


def _notes(selection: Selection) -> Iterable[str]:
    optimizers = selection.systems.optimizers
    outputs = selection.outputs
    if selection.cut_short is not None and selection.race.reached <= selection.request.epsilon:
        yield "The winner had been found, but its x was not yet solved to the last tolerance."
    if (how := outputs.non_normality) and selection.allows_non_normal:
        yield (
            f"The outputs {how}, so they were not taken for normal. If you know their "
            "limits, pass output_range for a bound that holds whatever their distribution."
        )
    elif how:
        yield f"The outputs {how}, and settings='paper' has a bound only for normal ones."
    if outputs.constants:
        names = listing(optimizers[index].oracle.name for index in sorted(outputs.constants))
        yield f"{N_WATCHED:,} outputs of {names} were all equal; a rarer outcome would be missed."
    for optimizer in optimizers:
        name = optimizer.oracle.name
        if optimizer.complaint is not None:
            yield f"The constants of {name} were not used: it has {optimizer.complaint}."
        if optimizer.bias is not None:
            yield f"The gradient of {name} was not used: it {optimizer.bias}."
    if names := listing(
        optimizer.oracle.name for optimizer in optimizers if optimizer.oracle.differences
    ):
        yield f"The gradients of {names} are differences of outputs, whose bias is estimated."


def warn_of_outcome(selection: Selection) -> None:
    """Warn of constants and gradients that are wrong, and of a tolerance that was not met."""
    for optimizer in selection.systems.optimizers:
        label = optimizer.oracle.label
        if optimizer.complaint is not None:
            warnings.warn(
                f"{label} has {optimizer.complaint}. Its constants were measured instead.",
                stacklevel=3,
            )
        if optimizer.bias is not None:
            warnings.warn(
                f"The gradient of {label} {optimizer.bias}. Finite differences were used instead.",
                stacklevel=3,
            )
    problem = None
    if isinstance(selection.cut_short, OutOfBudgetError):
        (limit,) = selection.cut_short.args
        remedy = REMEDIES if limit == "max_gradients" else f"Raise epsilon or {limit}."
        problem = (
            f"The run needs more than {limit}={getattr(selection.request, limit):.3g}. It stopped "
            f"in stage {selection.race.stage.number}, with the best system so far. {remedy}"
        )
    elif (how := selection.outputs.non_normality) and not selection.allows_non_normal:
        problem = (
            f"The outputs {how}, so the paper's bound does not hold. Pass "
            "output_range or evaluation_batch_size, or use settings='default'."
        )
    if problem is not None:
        warnings.warn(problem, GuaranteeWarning, stacklevel=3)
