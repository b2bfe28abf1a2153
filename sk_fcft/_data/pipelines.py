"""Take a Pipeline apart, where fitting its steps one by one is all that its `fit` would do."""

import copy
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing

from sk_fcft._data.fingerprint import fingerprint, has_callbacks, is_estimator
from sk_fcft._data.routing import is_routing
from sk_fcft._data.rows import Params, count_rows

_KNOWN_SETTINGS = {"steps", "transform_input", "memory", "verbose"}


@dataclass(frozen=True)
class Step:
    """A step before the last, with its metadata.

    Attributes
    ----------
    prefix : int
        Equal for the steps that end equal prefixes.
    """

    transformer: Any
    params: Params
    prefix: int


def take_apart(
    estimator: Any, params: Params, prefixes: dict[Hashable, int], n_rows: int | None = None
) -> tuple[tuple[Step, ...], Any, Params]:
    """Return the steps before the last, the last, and its share of the metadata `params`.

    `prefixes` numbers the prefixes that have been met, and gains the new ones.
    """
    shares = _share_out(estimator, params) if _is_plain(estimator) else None
    # Metadata that has a value for each of the `n_rows` would not follow them through a sampler.
    is_by_row = any(n_rows in (None, count_rows(value)) for value in params.values())
    if is_by_row and shares and any(is_sampler(step) for _, step in estimator.steps):
        shares = None
    if shares is None:
        return (), estimator, params
    steps: list[Step] = []
    for (_, step), step_params in zip(estimator.steps[:-1], shares, strict=False):
        earlier = steps[-1].prefix if steps else None, identity(step_params)
        # Many candidates may hold this very step, whose fingerprint can take long.
        same_step = earlier, "object", id(step)
        if same_step not in prefixes:
            prefixes[same_step] = prefixes.setdefault((earlier, fingerprint(step)), len(prefixes))
        steps.append(Step(step, step_params, prefixes[same_step]))
    return tuple(steps), estimator.steps[-1][1], shares[-1]


def clone_changed(estimator: Any, point: Params) -> Any:
    """Clone an estimator, but keep the earlier steps of a Pipeline that need no point or seed."""
    if "steps" in point or not (is_pipeline(estimator) and estimator.steps):
        return clone(estimator)
    changed = {name.partition("__")[0] for name in point} | {estimator.steps[-1][0]}
    twin = copy.copy(estimator)
    twin.steps = [
        (name, clone(step, safe=False) if name in changed or _lacks_seed(step) else step)
        for name, step in estimator.steps
    ]
    return twin


def _lacks_seed(step: Any) -> bool:
    params = step.get_params() if is_estimator(step) else {}
    return any(name.endswith("random_state") and params[name] is None for name in params)


def identity(params: Params) -> Hashable:
    """Return a key that is equal for the same metadata under the same names."""
    return frozenset((name, id(value)) for name, value in params.items())


def is_passthrough(step: Any) -> bool:
    """Return whether a step stands for no step."""
    return step is None or (isinstance(step, str) and step == "passthrough")


def is_pipeline(estimator: Any) -> bool:
    """Check for the exact type of scikit-learn's Pipeline, or of imbalanced-learn's."""
    return type(estimator) in (
        Pipeline,
        getattr(sys.modules.get("imblearn.pipeline"), "Pipeline", None),
    )


def is_sampler(step: Any) -> bool:
    """Return whether a step changes the training rows, and is skipped in prediction."""
    return hasattr(step, "fit_resample") and not hasattr(step, "transform")


def _is_plain(pipeline: Any) -> bool:
    """Recognise a valid Pipeline that adds nothing to its steps. A subclass may add anything."""
    if not is_pipeline(pipeline) or not pipeline.steps or has_callbacks(pipeline):
        return False
    names, steps = zip(*pipeline.steps, strict=True)
    transformed = pipeline.transform_input
    return (
        set(pipeline.get_params(deep=False)) <= _KNOWN_SETTINGS
        and (is_routing() or transformed == type(pipeline)([]).transform_input)
        and len(set(names) - _KNOWN_SETTINGS) == len(names)
        and not any("__" in name for name in names)
        and all(_may_come_first(step, pipeline) for step in steps[:-1])
        and _has(steps[-1], "fit")
    )


def _may_come_first(step: Any, pipeline: Any) -> bool:
    if type(pipeline) is not Pipeline and isinstance(step, Pipeline):
        return False  # imbalanced-learn refuses that.
    if type(pipeline) is not Pipeline and hasattr(step, "fit_resample"):
        return is_estimator(step) and is_sampler(step) and not hasattr(step, "fit_transform")
    return is_passthrough(step) or _has(step, "fit", "transform")


def _has(step: Any, *methods: str) -> bool:
    return is_estimator(step) and all(hasattr(step, method) for method in methods)


def _share_out(pipeline: Any, params: Params) -> list[Params] | None:
    """Return each step's metadata; None if any must be transformed, or goes to a `transform`."""
    shares: dict[str, Params] = {name: {} for name, _ in pipeline.steps}
    if is_routing() and params:
        routed = process_routing(pipeline, "fit", **params)
        for name, step in pipeline.steps[:-1]:
            if not is_passthrough(step):
                if routed[name].get("transform"):
                    return None
                method = "fit_transform" if hasattr(step, "fit_transform") else "fit"
                shares[name] = dict(routed[name][method])
        shares[pipeline.steps[-1][0]] = dict(routed[pipeline.steps[-1][0]].fit)
    else:
        for key, value in params.items():
            step, _, name = key.partition("__")
            if not name or is_passthrough(pipeline.named_steps.get(step)):
                return None
            shares[step][name] = value
    if set(pipeline.transform_input or ()) & {
        name for step_params in shares.values() for name in step_params
    }:
        return None
    return list(shares.values())
