"""Turn what the user passed as `estimators` and `param_grid` into a list of candidates."""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import get_tags

from sk_fcft._data.fingerprint import is_all_scikit_learns, is_estimator
from sk_fcft._data.grids import check_count, checked_grid, count_points, few_points
from sk_fcft._data.naming import class_name, differing_params, numbered, short_names
from sk_fcft._data.pipelines import Step, clone_changed, is_sampler
from sk_fcft._data.rows import Params
from sk_fcft._data.seeds import seed_unseeded


@dataclass(frozen=True)
class Recipe:
    """How GridSearchCV makes the estimator for a point of a grid, and the seed that it gets."""

    base: Any
    point: Params
    seed: int | None = None

    def build(self, *, shares_steps: bool = False) -> Any:
        """Return a new estimator.

        With `shares_steps`, the steps of a Pipeline that nothing changes are those of `base`, and
        must not be fitted. That saves a copy of any large parameter that they have.
        """
        estimator = clone_changed(self.base, self.point) if shares_steps else clone(self.base)
        # The values are cloned too: a grid that swaps a step holds the user's estimators.
        estimator = estimator.set_params(**clone(self.point, safe=False))
        if self.seed is not None:
            seed_unseeded(estimator, self.seed)
        return estimator


@dataclass(frozen=True)
class Candidate:
    """An unfitted clone, and what goes with it.

    Attributes
    ----------
    params : dict
        The parameters that set it apart.
    in_grid : bool
        Whether those are its point of a grid.
    seeded : tuple of str
        Its parameters that were None, and have been given a seed.
    fit_params, score_params : dict
        The metadata of its `fit`, and of each scorer, for all the rows.
    own_metric : str or None
        scikit-learn's name for what its own `score` computes, if that is known.
    own_score : callable or None
        Its last step's `score`, if that was found to compute `own_metric` from predictions alone.
    likely_metric : str or None
        What an unknown `score` may compute. That is checked on each fit.
    takes_validation : bool
        Whether its last step is given each split's validation rows.
    steps, last, last_params
        The steps of a Pipeline that can be taken apart: those before the last, the last, and the
        last one's metadata. Anything else is its own last step.
    repeats : int or None
        The index of an earlier candidate whose trials it is given. That is at the same point of a
        grid, but for parameters that both ignore.
    listed_as : str or None
        The name that the user gave to its entry of a list.
    recipe : Recipe or None
        How to make it again, if a clone might lose what `set_params` did.
    """

    name: str
    estimator: Any
    params: Params
    in_grid: bool = False
    seeded: tuple[str, ...] = ()
    fit_params: Params = field(default_factory=dict)
    score_params: dict[str, Params] = field(default_factory=dict)
    own_metric: str | None = None
    own_score: Callable[..., Any] | None = None
    likely_metric: str | None = None
    takes_validation: bool = False
    steps: tuple[Step, ...] = ()
    last: Any = None
    last_params: Params = field(default_factory=dict)
    repeats: int | None = None
    listed_as: str | None = None
    recipe: Recipe | None = None

    @cached_property
    def pairwise(self) -> bool:
        """Whether its X holds similarities to the training rows."""
        return bool(get_tags(self.estimator).input_tags.pairwise)

    @property
    def model_name(self) -> str:
        """The name of its entry of a list, or else the class of its last step."""
        return self.listed_as or class_name(self.estimator)

    @property
    def resamples(self) -> bool:
        """Whether its last step is trained on other rows than the split's."""
        return any(is_sampler(step.transformer) for step in self.steps)

    @property
    def prefix(self) -> int | None:
        """A number that is equal for candidates whose last steps see the same features."""
        return self.steps[-1].prefix if self.steps else None

    def with_seed(self, seed: int) -> "Candidate":
        """Seed the parts of the estimator that have no seed, now and whenever it is made again."""
        seeded = seed_unseeded(self.estimator, seed)
        recipe = self.recipe and replace(self.recipe, seed=seed if seeded else None)
        return replace(self, seeded=seeded, recipe=recipe)

    def unfitted(self) -> Any:
        """Return a new estimator to fit."""
        return clone(self.estimator) if self.recipe is None else self.recipe.build()

    def unfitted_step(self, place: int) -> Any:
        """Return a new step to fit. The place -1 is that of `last`."""
        if self.last is self.estimator:
            return self.unfitted()
        step = self.estimator.steps[place][1]
        if self.recipe is None or is_all_scikit_learns(step):
            return clone(step, safe=False)
        built = self.recipe.build(shares_steps=True).steps[place][1]
        is_shared = any(built is original for _, original in self.recipe.base.steps)
        return clone(built) if is_shared else built

    def around(self, fitted: Sequence[Any], model: Any) -> Any:
        """Put the candidate together from its fitted steps and its fitted last step."""
        if self.last is self.estimator:
            return model
        whole = copy.copy(self.estimator)
        names = [name for name, _ in whole.steps]
        whole.steps = list(zip(names, [*fitted, model], strict=True))
        return whole


def is_named(entry: Any) -> bool:
    """Tell (name, estimator) and (name, estimator, grid) from a bare estimator."""
    return isinstance(entry, tuple | list) and len(entry) in (2, 3) and isinstance(entry[0], str)


def listed(estimators: Any) -> dict[str, Any]:
    """Map a key for nested parameters to each listed estimator. It never raises.

    The key is the given name, or as in `make_pipeline`, the class name in lower case.
    """
    if not isinstance(estimators, list | tuple):
        return {}
    keys = [
        estimator[0] if is_named(estimator) else type(estimator).__name__.lower()
        for estimator in estimators
    ]
    members = [estimator[1] if is_named(estimator) else estimator for estimator in estimators]
    return dict(zip(numbered(keys, "{}-{}"), members, strict=True))


def _checked_members(estimators: Any, param_grid: Any) -> list[Any]:
    if not isinstance(estimators, list | tuple):
        raise TypeError(
            "estimators must be a list of estimators, of (name, estimator) pairs or of (name, "
            f"estimator, grid) triples, or one estimator with param_grid; got {estimators!r}."
        )
    if param_grid is not None:
        raise ValueError(
            "param_grid goes with one estimator, not with a list. To search over several, give "
            "each its own grid, as in [(name, estimator, grid), ...]."
        )
    members = list(listed(estimators).values())
    for place, member in enumerate(members):
        if not is_estimator(member) or not hasattr(member, "fit"):
            raise TypeError(f"Candidate {place} is not an estimator instance: {member!r}.")
    return members


def _grids(estimators: Any, param_grid: Any) -> list[tuple[Any, ParameterGrid]]:
    """Pair each estimator that was given with its grid."""
    if is_estimator(estimators):
        return [(estimators, checked_grid(param_grid))]
    members = _checked_members(estimators, param_grid)
    grids = []
    for name, entry, member in zip(listed(estimators), estimators, members, strict=True):
        with _naming_grid(name):
            grids.append((member, checked_grid(entry[2] if _has_grid(entry) else None)))
    return grids


@contextmanager
def _naming_grid(name: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        error.add_note(f"That is the grid of {name!r}.")
        raise


def count_candidates(estimators: Any, param_grid: Any) -> int:
    """Count the candidates, without building any."""
    return sum(count_points(grid) for _, grid in _grids(estimators, param_grid))


def build_estimators(estimators: Any, param_grid: Any, *, few: bool = False) -> list[Any]:
    """Build each candidate's estimator, without the checks and the names of `make_candidates`.

    With `few`, a large grid gives only a sample of its points.
    """
    grids = _grids(estimators, param_grid)
    if not few:
        check_count(count_candidates(estimators, param_grid))
    return [
        Recipe(member, point).build(shares_steps=True)
        for member, grid in grids
        for point in (few_points(grid) if few else grid)
    ]


def _has_grid(entry: Any) -> bool:
    return is_named(entry) and len(entry) == 3


def candidates_at(estimator: Any, points: Iterable[Params]) -> list[Candidate]:
    """Build and name a candidate for each point."""
    # GridSearchCV too begins with one clone, in which XGBoost turns a generator into a seed.
    base = clone(estimator)
    recipes = [Recipe(base, point) for point in points]
    built = [recipe.build(shares_steps=True) for recipe in recipes]
    names = short_names(built, [recipe.point for recipe in recipes])
    candidates = []
    for name, model, recipe in zip(names, built, recipes, strict=True):
        kept = None if is_all_scikit_learns(model) else recipe
        candidates.append(Candidate(name, model, recipe.point, in_grid=True, recipe=kept))
    return candidates


def _listed_candidates(estimators: Any, param_grid: Any) -> list[Candidate]:
    clones = [clone(member) for member in _checked_members(estimators, param_grid)]
    given = [estimator[0] if is_named(estimator) else None for estimator in estimators]
    if repeated := [name for name, n in Counter(given).items() if name is not None and n > 1]:
        raise ValueError(f"Candidate names must differ; {repeated} are used more than once.")
    params = differing_params(clones)
    made = short_names(clones, params)
    candidates = []
    for place, entry in enumerate(estimators):
        if _has_grid(entry):
            candidates += _grid_candidates(entry[0], clones[place], entry[2])
        else:
            name = given[place] or made[place]
            candidates.append(Candidate(name, clones[place], params[place], listed_as=given[place]))
    return candidates


def _grid_candidates(name: str, estimator: Any, grid: Any) -> list[Candidate]:
    with _naming_grid(name):
        candidates = candidates_at(estimator, checked_grid(grid))
    if not candidates:
        raise ValueError(f"The grid of {name!r} has no points.")
    return [
        replace(
            candidate,
            name=f"{name}({candidate.name})" if candidate.params else name,
            listed_as=name,
        )
        for candidate in candidates
    ]


def make_candidates(estimators: Any, param_grid: Any) -> list[Candidate]:
    """Build, check and name the candidates."""
    check_count(count_candidates(estimators, param_grid))
    if is_estimator(estimators):
        candidates = candidates_at(estimators, checked_grid(param_grid))
    else:
        candidates = _listed_candidates(estimators, param_grid)
    if not candidates:
        raise ValueError("There are no candidates: estimators or param_grid is empty.")
    _check_one_task(candidates)
    return candidates


def task_of(estimator: Any) -> str | None:
    """Return "classifier" or "regressor", or None for any other kind of estimator."""
    try:
        kind = get_tags(estimator).estimator_type
    except AttributeError:  # A Pipeline may have a placeholder for a step that the grid fills in.
        return None
    return kind if kind in ("classifier", "regressor") else None


def _check_one_task(candidates: list[Candidate]) -> None:
    examples = {task_of(candidate.estimator): candidate.name for candidate in reversed(candidates)}
    if "classifier" in examples and "regressor" in examples:
        raise ValueError(
            "The candidates must be all classifiers or all regressors, but "
            f"{examples['classifier']!r} is a classifier and {examples['regressor']!r} a regressor."
        )
