"""What a search is of, and on what: all that a worker needs, and is sent once."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.dataset import Dataset
from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.memory import Cache, budget_for
from sk_fcft._data.pipelines import take_apart
from sk_fcft._data.routing import Routes, is_routing
from sk_fcft._data.rows import Params, Rows
from sk_fcft._data.settings import Settings
from sk_fcft._families import ignored_by
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import fold_key, has_own_callbacks
from sk_fcft._families.interface import Group
from sk_fcft._scoring.own import OwnScores
from sk_fcft._scoring.scorers import Scoring, ScoringSetupError, warn_unweighted


@dataclass(frozen=True, eq=False)
class Task:
    """The candidates, the data and the scorers.

    Attributes
    ----------
    n_candidates, n_splits : int
        Of the whole search, where this is a `part` of it.
    error_score, failed_loss, n_best, return_predictions
        The search's `Settings` of those names.
    fatal_errors : tuple of type
        The exceptions that end the search, whatever `error_score` is.
    wants_terms : bool
        Whether there may be rivals to compare a trial with, now or in a later search.
    fold_keys : dict
        Each candidate's `fold_key`, as a number, which means the same in every process.
    kept : frozenset of int
        The Pipeline prefixes that are worth keeping, as more than one job will want them.
    n_resumed : int
        How many of those the training steps of one split will come back to.
    """

    candidates: dict[int, Candidate]
    dataset: Dataset
    scoring: Scoring
    seed: int
    error_score: float | Literal["raise"]
    failed_loss: float
    fatal_errors: tuple[type[Exception], ...]
    n_best: int
    return_predictions: str | None
    train_scores: bool
    wants_terms: bool
    n_candidates: int
    n_splits: int
    cache: Cache
    fold_keys: dict[int, int]
    kept: frozenset[int]
    n_resumed: int

    def must_raise(self, error: Exception) -> bool:
        """Return whether an error in a fit or a scorer ends the search."""
        return self.error_score == "raise" or isinstance(error, self.fatal_errors)

    def part(self, group: Group, splits: Iterable[int]) -> "Task":
        """Leave out the other candidates and splits, for workers that are sent it every time."""
        members = self.members(group)
        return replace(
            self,
            candidates=members,
            dataset=replace(self.dataset, splits={n: self.dataset.splits[n] for n in splits}),
            fold_keys={index: self.fold_keys[index] for index in members},
            kept=self.kept
            & {step.prefix for candidate in members.values() for step in candidate.steps},
        )

    def members(self, group: Group) -> dict[int, Candidate]:
        """Return a group's candidates by their indices."""
        return {index: self.candidates[index] for index in group.members}

    def fold(self, group: Group, split: int) -> Fold:
        """Return a group's view of a split, with nothing set up yet."""
        index = group.members[0]
        dataset = self.dataset
        first = self.candidates[index]
        return Fold(
            members=self.members(group),
            scoring=self.scoring,
            train=dataset.train(split, pairwise=first.pairwise),
            held_out=dataset.validation(split, pairwise=first.pairwise),
            entropy=(self.seed, split),
            key=self.fold_keys[index],
            cache=self.cache,
            kept=self.kept,
            common=self.cache.common,
        )

    def whole_fold(self, index: int) -> Fold:
        """Return one candidate's view of all the rows."""
        members = {index: self.candidates[index]}
        key = self.fold_keys[index]
        rows = self.dataset.rows
        entropy = (self.seed, self.n_splits)
        return Fold(
            members=members,
            scoring=self.scoring,
            train=rows,
            held_out=None,
            entropy=entropy,
            key=key,
            common=self.cache.common,
        )


def equip(
    candidates: Sequence[Candidate],
    routes: Routes,
    scoring: Scoring,
    *,
    rows: Rows | None = None,
    any_may_win: bool = True,
) -> list[Candidate]:
    """Give each candidate its metadata, and take it apart if it is a Pipeline that can be.

    `rows` are those of the search, unless they are streamed.
    `any_may_win` is False if the first of equal candidates is sure to be picked before the others.
    A point that differs from an earlier one only in parameters that are ignored then repeats it.
    """
    prefixes: dict[Hashable, int] = {}
    unweighted: dict[str, Any] = {}
    own_scores = OwnScores(has_flat_target=rows is not None and rows.has_flat_target)
    n_rows = None if rows is None else rows.size
    equipped = []
    for candidate, params, by_scorer in zip(candidates, routes.fits, routes.scores, strict=True):
        score_params = dict(by_scorer)
        for name, scorer in scoring.scorers.items():
            weighted = "sample_weight" in by_scorer[name] and not is_routing()
            if weighted and not scorer.takes_weights(candidate.estimator):
                shown = scorer.function or f"{type(candidate.estimator).__name__}.score"
                score_params[name] = {}
                unweighted[name] = f"{name}={shown}" if scoring.is_multiple else shown
        own = [score_params[name] for name, scorer in scoring.functions.items() if scorer is None]
        steps, last, last_params = take_apart(candidate.estimator, params, prefixes, n_rows=n_rows)
        candidate = replace(
            candidate,
            fit_params=params,
            score_params=score_params,
            steps=steps,
            last=last,
            last_params=last_params,
        )
        equipped.append(own_scores.identify(candidate, own[0]) if own else candidate)
    for scorer in unweighted.values():
        warn_unweighted(scorer)
    firsts: dict[Hashable, int] = {}
    for index, each in enumerate(equipped):
        if each.in_grid and not has_own_callbacks(each):
            # A scorer that is given the model itself may read any parameter.
            is_exact = any_may_win or not scoring.reads_predictions(each)
            params = each.params if is_exact else _without_ignored(each)
            point = each.listed_as, fingerprint(sorted(params.items())), fold_key(each, scoring)
            if firsts.setdefault(point, index) != index:
                equipped[index] = replace(each, repeats=firsts[point])
    return equipped


def _without_ignored(candidate: Candidate) -> Params:
    is_whole = candidate.last is candidate.estimator
    prefix = "" if is_whole else f"{candidate.estimator.steps[-1][0]}__"
    ignored = {prefix + name for name in ignored_by(candidate.last)}
    return {name: value for name, value in candidate.params.items() if name not in ignored}


def make_task(
    candidates: Sequence[Candidate],
    groups: Sequence[Group],
    dataset: Dataset,
    scoring: Scoring,
    settings: Settings,
    seed: int,
) -> Task:
    """Put a task together from equipped candidates."""
    resuming = [candidates[min(group.members)] for group in groups if group.can_pause]
    resumed = {candidate.prefix for candidate in resuming if candidate.prefix is not None}
    users = Counter(step.prefix for candidate in candidates for step in candidate.steps)
    # A prefix is worth keeping if more candidates have it than have the next longer one.
    shared = {
        step.prefix
        for candidate in candidates
        for step, following in zip(candidate.steps, [*candidate.steps[1:], None], strict=False)
        if users[step.prefix] > (users[following.prefix] if following else 1)
    }
    numbers: dict[Hashable, int] = {}
    fold_keys = {
        index: numbers.setdefault(fold_key(candidate, scoring), len(numbers))
        for index, candidate in enumerate(candidates)
    }
    return Task(
        candidates=dict(enumerate(candidates)),
        dataset=dataset,
        scoring=scoring,
        seed=seed,
        error_score=settings.error_score,
        failed_loss=settings.failed_loss,
        fatal_errors=(ScoringSetupError,) if settings.conventions.failures_compete else (),
        n_best=settings.n_best,
        return_predictions=settings.return_predictions,
        train_scores=bool(settings.return_train_score),
        wants_terms=len(candidates) > 1 or settings.storage is not None,
        n_candidates=len(candidates),
        n_splits=len(dataset.splits),
        cache=Cache(budget_for(dataset.rows.X)),
        fold_keys=fold_keys,
        kept=frozenset(shared | resumed),
        n_resumed=len(resumed),
    )
