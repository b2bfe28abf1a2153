"""Turn what the user passed as `estimators` and `param_grid` into a list of candidates."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import get_tags

from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.naming import differing_params, numbered, short_names


@dataclass(frozen=True)
class Candidate:
    """An unfitted clone, its name, and the parameters that set it apart."""

    name: str
    estimator: Any
    params: dict[str, Any]


def is_named(entry: Any) -> bool:
    """Tell a (name, estimator) pair from a bare estimator."""
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], str)


def listed(estimators: Any) -> dict[str, Any]:
    """Map a key for nested parameters to each listed estimator. It never raises.

    The key is the given name, or as in `make_pipeline`, the class name in lower case.
    """
    if not isinstance(estimators, list | tuple):
        return {}
    keys = [each[0] if is_named(each) else type(each).__name__.lower() for each in estimators]
    members = [each[1] if is_named(each) else each for each in estimators]
    return dict(zip(numbered(keys, "{}-{}"), members, strict=True))


def build_estimators(estimators: Any, param_grid: Any) -> list[tuple[Any, dict[str, Any] | None]]:
    """Clone each candidate, and give it with its point of the grid if there is one."""
    if is_estimator(estimators):
        points = ParameterGrid({} if param_grid is None else param_grid)
        # The values are cloned too: a grid that swaps a step holds the user's estimators.
        return [(clone(estimators).set_params(**clone(at, safe=False)), at) for at in points]
    if not isinstance(estimators, list | tuple):
        raise TypeError(
            "estimators must be a list of estimators or of (name, estimator) pairs, or one "
            f"estimator with param_grid; got {estimators!r}."
        )
    if param_grid is not None:
        raise ValueError(
            "param_grid goes with one estimator, not with a list. To search over several, make "
            "them a step of a Pipeline and list them in the grid."
        )
    members = list(listed(estimators).values())
    for place, member in enumerate(members):
        if not is_estimator(member) or not hasattr(member, "fit"):
            raise TypeError(f"Candidate {place} is not an estimator instance: {member!r}.")
    return [(clone(member), None) for member in members]


def make_candidates(estimators: Any, param_grid: Any) -> list[Candidate]:
    """Build, check and name the candidates."""
    built = build_estimators(estimators, param_grid)
    if not built:
        raise ValueError("There are no candidates: estimators or param_grid is empty.")
    clones = [estimator for estimator, _ in built]
    if is_estimator(estimators):
        params = [point or {} for _, point in built]
        names = short_names(clones, params)
    else:
        params = differing_params(clones)
        given = [each[0] if is_named(each) else None for each in estimators]
        if repeated := [name for name, n in Counter(given).items() if name is not None and n > 1]:
            raise ValueError(f"Candidate names must differ; {repeated} are used more than once.")
        made = short_names(clones, params)
        names = [own or name for own, name in zip(given, made, strict=True)]
    candidates = [Candidate(*each) for each in zip(names, clones, params, strict=True)]
    _check_one_task(candidates)
    return candidates


def task_of(estimator: Any) -> str | None:
    """Give "classifier" or "regressor", or None for any other kind of estimator."""
    kind = get_tags(estimator).estimator_type
    return kind if kind in ("classifier", "regressor") else None


def seed_unseeded(estimator: Any, seed: int) -> None:
    """Set every `random_state` that is None, at any depth.

    All get the same seed. Results then depend neither on `n_jobs` nor on the order of the
    candidates, and equal pipeline prefixes stay equal.
    """
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    if unseeded:
        estimator.set_params(**dict.fromkeys(unseeded, seed))


def _check_one_task(candidates: list[Candidate]) -> None:
    examples = {task_of(each.estimator): each.name for each in reversed(candidates)}
    if len(examples) > 1:
        found = " and ".join(
            f"{name!r} is {(kind and f'a {kind}') or 'neither'}" for kind, name in examples.items()
        )
        raise ValueError(f"The candidates must be all classifiers or all regressors, but {found}.")
