"""Decide which of `fit`'s extra parameters go to the splitter, the scorers and the candidates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from sk_fcft._data.rows import Params

HOOKS = ("on_fit_task_begin", "on_fit_task_end")


@dataclass(frozen=True)
class Routes:
    """The metadata of the splitter, of the callbacks' hooks, and of each candidate and scorer."""

    splitter: Params
    hooks: dict[str, Params]
    fits: list[Params]
    scores: list[dict[str, Params]]


def is_routing() -> bool:
    """Return whether scikit-learn's metadata routing is on."""
    return bool(get_config()["enable_metadata_routing"])


def make_router(owner: str, estimators: Sequence[Any], scorers: Mapping[str, Any], cv: Any) -> Any:
    """Describe a selector's use of metadata. A scorer of None is each candidate's own `score`."""

    def mapping(callee: str, *callers: str) -> Any:
        methods = MethodMapping()
        for caller in callers:
            methods.add(caller=caller, callee=callee)
        return methods

    router = MetadataRouter(owner=owner)
    for index, estimator in enumerate(estimators):
        router.add(**{f"candidate{index}": estimator}, method_mapping=mapping("fit", "fit"))
    scoring = {
        scorer_key(name, scorer, index): estimator if scorer is None else scorer
        for name, scorer in scorers.items()
        for index, estimator in enumerate(estimators)
    }
    router.add(**scoring, method_mapping=mapping("score", "fit", "score"))
    return router.add(splitter=cv, method_mapping=mapping("split", "fit"))


def scorer_key(name: str, scorer: Any, index: int) -> str:
    """Return the router's name for a scorer of one candidate."""
    return f"candidate{index}_{name}" if scorer is None else f"scorer_{name}"


def route(
    owner: BaseEstimator,
    estimators: Sequence[Any],
    *,
    scorers: Mapping[str, Any],
    params: Params,
    by_candidate: bool,
) -> Routes:
    """Route by the requests if routing is on, and otherwise as GridSearchCV does.

    Unless it is `by_candidate`, every candidate gets what `owner.estimator` would.
    """
    groups = {name: value for name, value in params.items() if name == "groups"}
    rest = {name: value for name, value in params.items() if name != "groups"}
    weights = {k: v for k, v in rest.items() if k == "sample_weight" and v is not None}
    hooks = dict.fromkeys(HOOKS, weights)
    if not (is_routing() and params):
        fits = [
            _weigh_last_step(estimator, rest) if by_candidate else rest for estimator in estimators
        ]
        splitter = groups if by_candidate or is_routing() else {"groups": params.get("groups")}
        scores = [dict.fromkeys(scorers, weights)] * len(estimators)
        return Routes(splitter, hooks, fits=fits, scores=scores)
    # Without a splitter object the selector splits by itself, and needs no request for `groups`.
    splits_itself = by_candidate and not hasattr(owner.cv, "split")
    if splits_itself and groups and not get_routing_for_object(owner).consumes("fit", ["groups"]):
        params = rest
    checked = process_routing(owner, "fit", **params)
    if params and routes_hooks(owner):
        hooks = {hook: dict(checked["callback"][hook]) for hook in HOOKS}
    requesters = estimators if by_candidate else [owner.estimator]
    router = make_router(type(owner).__name__, requesters, scorers=scorers, cv=None)
    routed = router.route_params(caller="fit", params=params)
    places = range(len(estimators)) if by_candidate else [0] * len(estimators)
    return Routes(
        groups if splits_itself else dict(checked.splitter.split),
        hooks,
        fits=[dict(routed[f"candidate{place}"].fit) for place in places],
        scores=[
            {name: dict(routed[scorer_key(name, f, place)].score) for name, f in scorers.items()}
            for place in places
        ],
    )


def routes_hooks(owner: BaseEstimator) -> bool:
    """Return whether callbacks request their metadata, as they do from scikit-learn 1.10."""
    return hasattr(owner, "_add_callback_routing")


def _weigh_last_step(estimator: Any, params: Params) -> Params:
    """Address a bare `sample_weight`, which a Pipeline refuses, to its last step."""
    name = "sample_weight"
    if name not in params:
        return params
    path = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        step, estimator = estimator.steps[-1]
        path += f"{step}__"
    if path and path + name in params:
        raise ValueError(f"Pass {name} or {path + name}, not both: either goes to the last step.")
    return {path + name if key == name else key: value for key, value in params.items()}
