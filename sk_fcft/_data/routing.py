"""Decide which of `fit`'s extra parameters go to the splitter, the scorers and each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from sk_fcft._data.pipelines import take_apart
from sk_fcft._scoring.scorers import Scoring

Params = dict[str, Any]
VALIDATION_WEIGHT = "sample_weight_val"


@dataclass(frozen=True)
class Routes:
    """The parameters of the splitter, of each scorer, and of each candidate's `fit`."""

    splitter: Params
    scorers: dict[str, Params]
    candidates: list[Params]


def is_routing() -> bool:
    """Tell whether scikit-learn's metadata routing is on."""
    return bool(get_config()["enable_metadata_routing"])


def make_router(selector: Any, estimators: Sequence[Any], scoring: Scoring) -> Any:
    """Describe the selector's use of metadata to scikit-learn."""

    def mapping(callee: str, *callers: str) -> Any:
        methods = MethodMapping()
        for caller in callers:
            methods.add(caller=caller, callee=callee)
        return methods

    router = MetadataRouter(owner=type(selector).__name__).add_self_request(selector)
    for index, estimator in enumerate(estimators):
        router.add(**{f"candidate{index}": estimator}, method_mapping=mapping("fit", "fit"))
    for name, scorer in scoring.scorers.items():
        owner = estimators[0] if scorer.function is None else scorer.function
        router.add(**{f"scorer_{name}": owner}, method_mapping=mapping("score", "fit", "score"))
    return router.add(splitter=selector.cv, method_mapping=mapping("split", "fit"))


def route(selector: Any, estimators: Sequence[Any], scoring: Scoring, params: Params) -> Routes:
    """Route by request if routing is on, and otherwise as GridSearchCV does."""
    params = {name: value for name, value in params.items() if value is not None}
    groups = {"groups": params["groups"]} if "groups" in params else {}
    rest = {name: value for name, value in params.items() if name != "groups"}
    if not is_routing():
        weights = {name: value for name, value in rest.items() if name == "sample_weight"}
        return Routes(groups, dict.fromkeys(scoring.scorers, weights), [rest] * len(estimators))
    # Without a splitter object the selector splits by itself, and so takes `groups` itself.
    own_split = not hasattr(selector.cv, "split")
    routed = process_routing(selector, "fit", **(rest if own_split else params))
    return Routes(
        groups if own_split else dict(routed.splitter.split),
        {name: dict(routed[f"scorer_{name}"].score) for name in scoring.scorers},
        [dict(routed[f"candidate{index}"].fit) for index in range(len(estimators))],
    )


def params_by_step(estimator: Any, params: Params) -> list[Params]:
    """Share out a candidate's fit parameters among the steps that `take_apart` gives."""
    head, last = take_apart(estimator)
    if last is estimator:
        if isinstance(estimator, Pipeline) and "sample_weight" in params and not is_routing():
            params = dict(params)
            params[f"{estimator.steps[-1][0]}__sample_weight"] = params.pop("sample_weight")
        return [params]
    names = [name for name, _ in estimator.steps]
    shares: dict[str, Params] = {name: {} for name in names}
    if is_routing() and params:
        routed = process_routing(estimator, "fit", **params)
        for name, step in head:
            if step is not None and not isinstance(step, str):
                method = "fit_transform" if hasattr(step, "fit_transform") else "fit"
                shares[name] = dict(routed[name][method])
        shares[names[-1]] = dict(routed[names[-1]].fit)
        return list(shares.values())
    for key, value in params.items():
        step, _, name = (f"{names[-1]}__{key}" if key == "sample_weight" else key).partition("__")
        if step not in shares or not name:
            raise ValueError(
                f"A Pipeline takes fit parameters as step__name, with a step from {names}; "
                f"got {key!r}."
            )
        shares[step][name] = value
    return list(shares.values())
