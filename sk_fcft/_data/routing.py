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
    """Tell whether scikit-learn's metadata routing is on."""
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
    """Give the router's name for a scorer of one candidate."""
    return f"candidate{index}_{name}" if scorer is None else f"scorer_{name}"


def route(
    owner: BaseEstimator,
    estimators: Sequence[Any],
    scorers: Mapping[str, Any],
    cv: Any,
    params: Params,
) -> Routes:
    """Route by `owner`'s requests if routing is on, and otherwise as GridSearchCV does."""
    groups = {name: value for name, value in params.items() if name == "groups"}
    rest = {name: value for name, value in params.items() if name != "groups"}
    if not is_routing() or not params:
        weights = {name: value for name, value in rest.items() if name == "sample_weight"}
        return Routes(
            splitter=groups,
            hooks=dict.fromkeys(HOOKS, weights),
            fits=[_weigh_last_step(estimator, rest) for estimator in estimators],
            scores=[dict.fromkeys(scorers, weights)] * len(estimators),
        )
    # Without a splitter object the selector splits by itself, and needs no request for `groups`.
    own_split = not hasattr(cv, "split")
    if own_split and groups and not get_routing_for_object(owner).consumes("fit", ["groups"]):
        params = rest
    routed = process_routing(owner, "fit", **params)
    weights = {name: value for name, value in rest.items() if name == "sample_weight"}
    indices = range(len(estimators))
    return Routes(
        splitter=groups if own_split else dict(routed.splitter.split),
        hooks={
            hook: dict(routed["callback"][hook]) if routes_hooks(owner) else weights
            for hook in HOOKS
        },
        fits=[dict(routed[f"candidate{index}"].fit) for index in indices],
        scores=[
            {name: dict(routed[scorer_key(name, each, i)].score) for name, each in scorers.items()}
            for i in indices
        ],
    )


def route_like_grid_search(
    owner: BaseEstimator, scorers: Mapping[str, Any], params: Params, n_candidates: int
) -> Routes:
    """Route by the requests that GridSearchCV itself reads: those of its estimator as given."""
    weights = {k: v for k, v in params.items() if k == "sample_weight" and v is not None}
    hooks = dict.fromkeys(HOOKS, weights)
    if not is_routing():
        fit = {name: value for name, value in params.items() if name != "groups"}
        splitter = {"groups": params.get("groups")}
        score = dict.fromkeys(scorers, weights)
        return Routes(splitter, hooks, fits=[fit] * n_candidates, scores=[score] * n_candidates)
    routed = process_routing(owner, "fit", **params)
    score = {name: dict(routed.scorer.score) for name in scorers}
    if isinstance(owner.scoring, list | tuple | set | dict):
        mapping = MethodMapping().add(caller="score", callee="score")
        for name, scorer in scorers.items():
            router = MetadataRouter(owner=name).add(
                own=scorer or owner.estimator, method_mapping=mapping
            )
            score[name] = dict(router.route_params(caller="score", params=score[name]).own.score)
    if params and routes_hooks(owner):
        hooks = {hook: dict(routed["callback"][hook]) for hook in HOOKS}
    fits = [dict(routed.estimator.fit)] * n_candidates
    return Routes(
        splitter=dict(routed.splitter.split), hooks=hooks, fits=fits, scores=[score] * n_candidates
    )


def routes_hooks(owner: BaseEstimator) -> bool:
    """Tell whether callbacks request their metadata, as they do from scikit-learn 1.10."""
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
    return {path + name if key == name else key: value for key, value in params.items()}
