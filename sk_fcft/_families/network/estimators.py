"""Between the loop and MLPClassifier or MLPRegressor.

This is the one place that knows their private state, which `partial_fit` needs in order to go on.
It is trusted only as far as `checked_template` has just seen it agree with the installed `fit`.
"""

import copy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.network.examples import Examples
from sk_fcft._families.network.layers import Layout, predict
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring.quiet import ignoring, quietly
from sk_fcft._scoring.responses import StandIn

# A trial of a few steps, which meets the stopping rule in its third epoch.
_TRIAL = {"max_iter": 4, "tol": 1e30, "n_iter_no_change": 1, "validation_fraction": 0.25}
_TRIAL_ROWS = 24
# The losses are added up in another order. They move no weight.
_LOSS_ROUNDING = 1e-9


def checked_template(estimator: Any, examples: Examples, X: Any) -> Any:
    """Train on a few rows by the estimator's own `fit` and by the loop, and give the former.

    It then knows the classes, and the columns of X.

    Raises
    ------
    DeclinedError
        If the two differ, or the estimator refuses its parameters.
    """
    few = examples.subset(_trial_rows(examples))
    template = clone(estimator).set_params(
        **_TRIAL, batch_size=len(few.targets) * 3 // 5, random_state=0, verbose=False
    )
    weights = {} if few.weights is None else {"sample_weight": few.weights}
    unfitted = clone(template)
    is_fitted = False
    with quietly(), surfacing_interrupts():
        template.fit(few.inputs, few.labels, **weights)
        is_fitted = True
    if not is_fitted:
        raise DeclinedError("The estimator's own fit refuses its parameters, or these rows.")
    with ignoring(Warning), np.errstate(all="ignore"):
        # The second of a stack has other addresses in memory, on which a BLAS's sums may depend.
        twins = [Network(unfitted, few), Network(unfitted, few)]
        stack = Stack(twins, few)
        while not twins[0].ended:
            stack.run_epoch()
        if not all(_agree(as_estimator(template, network), template) for network in twins):
            raise DeclinedError("This scikit-learn trains MLPs otherwise than sk_fcft does.")
    validate_data(template, X, skip_check_array=True)
    # Its weights would only make every trainer that holds it heavier.
    _write_weights(template, lambda name: [])
    return template


def as_estimator(template: Any, network: Network) -> Any:
    """Write a network into a copy of `template`, as its own `fit` would have left it."""
    model = copy.copy(template)
    settings = network.settings
    n_epochs = len(network.losses)
    vars(model).update(clone(settings).get_params())
    model._optimizer = copy.copy(template._optimizer)
    model._random_state = copy.deepcopy(network.generator)
    if isinstance(settings.random_state, np.random.RandomState):
        model.random_state = model._random_state
    model.n_iter_ = n_epochs
    model.t_ = n_epochs * len(network.order)
    model.loss_ = network.losses[-1]
    model.loss_curve_ = [*network.losses]
    model._no_improvement_count = network.n_stale
    if settings.early_stopping:
        model.validation_scores_ = [*network.scores]
        model.best_validation_score_ = network.best_score
    else:
        model.best_loss_ = network.best_loss
    flat = {
        "kept": network.kept,
        "velocities": network.momenta,
        "ms": network.momenta,
        "vs": network.squares,
    }
    if settings.solver == "adam":
        model._optimizer.t = network.n_steps
    else:
        model._optimizer.learning_rate = network.rate
    _write_weights(model, lambda name: _by_layer(network.layout, flat[name]))
    return model


def _write_weights(model: Any, arrays: Any) -> None:
    """Set every list of arrays. `arrays(name)` gives the weights, and then the intercepts."""
    for weights, intercepts in [("coefs_", "intercepts_"), ("_best_coefs", "_best_intercepts")]:
        kept = arrays("kept")
        vars(model).update({weights: kept[: len(kept) // 2], intercepts: kept[len(kept) // 2 :]})
    for name in ("ms", "vs") if model.solver == "adam" else ("velocities",):
        setattr(model._optimizer, name, arrays(name))


def _by_layer(layout: Layout, flat: Floats) -> list[Floats]:
    layers = layout.layers(flat[np.newaxis])
    return [layer[0, :-1].copy() for layer in layers] + [layer[0, -1].copy() for layer in layers]


def _trial_rows(examples: Examples) -> Indices:
    """Pick a few rows that weigh something, and that have every class at least twice."""
    usable = np.arange(len(examples.targets))
    usable = usable if examples.weights is None else usable[examples.weights > 0]
    rows = np.resize(usable, _TRIAL_ROWS)
    if examples.classes is None or examples.labels.ndim > 1:
        return rows
    by_class = (
        examples.targets.argmax(axis=0)
        if examples.is_exclusive
        else [examples.targets.argmin(), examples.targets.argmax()]
    )
    return np.concatenate([rows, by_class, by_class])


def _agree(ours: Any, theirs: Any) -> bool:
    def state(model: Any) -> list[Any]:
        optimizer = vars(model._optimizer)
        arrays = [a for name in ("ms", "vs", "velocities") for a in optimizer.get(name, [])]
        counts = [model.n_iter_, model.t_, model._no_improvement_count, optimizer.get("t", 0)]
        generator = model._random_state.get_state()[2]
        return [*model.coefs_, *model.intercepts_, *arrays, *counts, generator]

    is_same = all(map(np.array_equal, state(ours), state(theirs)))
    return is_same and np.allclose(ours.loss_curve_, theirs.loss_curve_, _LOSS_ROUNDING, 0)


def stand_in(template: Any, layout: Layout, weights: Floats, inputs: Any) -> StandIn:
    """Answer as the estimator with these weights would, on the rows of `inputs`."""

    def respond(method: str, rows: Rows) -> Any:
        outputs = predict(layout, weights, inputs)
        has_one_output = outputs.shape[1] == 1
        if not hasattr(template, "classes_"):
            return outputs[:, 0] if has_one_output else outputs
        if method != "predict":
            chances = np.hstack([1 - outputs, outputs]) if has_one_output else outputs
            return chances if method == "predict_proba" else np.log(chances)
        if layout.output == "softmax":
            return template.classes_[outputs.argmax(axis=1)]
        above = (outputs > 0.5).astype(int)
        return template.classes_[above[:, 0]] if has_one_output else above

    return StandIn(template, respond)
