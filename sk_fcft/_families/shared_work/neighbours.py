"""Recognise nearest neighbours that measure distance alike, and answer from one query."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from sklearn.base import is_classifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.shared_work.query import OF_TREES, Query, uses_a_tree
from sk_fcft._families.sharing import Predictor, SharingFamily, copy_with, settings_of
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._scoring.targets import reads_classes

# A query holds a few arrays of this many values at most, which is 32 MB each.
_MOST_VALUES = 2**22
_WEIGHTS = "uniform", "distance"
_OF_THE_INDEX = "algorithm", "leaf_size", "n_jobs"


class NeighboursFamily(SharingFamily):
    """Scores all of a group from one query for the most neighbours that any of them wants."""

    types = KNeighborsClassifier, KNeighborsRegressor
    fit_params = frozenset()

    def key(self, estimator: Any) -> Hashable:
        k = estimator.n_neighbors
        weights = estimator.weights
        is_known = (
            self.shape.has_flat_target
            and is_count(k)
            and k * self.shape.n_scored_rows <= _MOST_VALUES
            and (weights is None or (isinstance(weights, str) and weights in _WEIGHTS))
            and estimator.metric != "precomputed"
            and (is_number(estimator.p) and estimator.p > 0)
            # Its own `predict` and its `kneighbors` can read these differently.
            and not estimator.metric_params
        )
        if not is_known:
            return None
        others = settings_of(estimator, "n_neighbors", "weights", "metric", "p", *_OF_THE_INDEX)
        return others, fingerprint(_distance(estimator))

    def predictors(
        self, fold: Fold, indices: Sequence[int]
    ) -> Iterator[tuple[int, Predictor | DeclinedError]]:
        queries = _Queries(fold)
        name = fold.scoring.for_candidate(fold.candidate).likely_name
        has_chances = is_classifier(fold.candidate.last) and not reads_classes(name)
        method = "predict_proba" if has_chances else "predict"
        for index in sorted(indices, key=lambda index: fold.members[index].last.n_neighbors):
            yield index, queries.predictor(fold.members[index].last, method)


class _Queries:
    """The indexes and the queries of one job.

    All trees find the same distances, whatever their kind and the size of their leaves, so one
    query serves them all. They differ in which of several equally distant rows they return, and
    there each candidate's own tree is asked. Brute force rounds otherwise, and has its own query.
    """

    def __init__(self, fold: Fold) -> None:
        self._fold = fold
        self._X, self._y = fold.features.data()
        wanted = max(candidate.last.n_neighbors for candidate in fold.members.values())
        # From half of the rows on, algorithm="auto" picks another algorithm.
        self._most = min(wanted, fold.train.size // 2 - 1)
        self._indexes: dict[Hashable, Any] = {}
        self._sources: dict[str, Any] = {}
        # A cache of a method would be a cycle, and keep the rows after the job has ended.
        self._query = lru_cache(maxsize=4)(partial(_make_query, fold, self._y))

    def predictor(self, estimator: Any, method: str) -> Predictor | DeclinedError:
        """Return what answers for a candidate, from the shared query if few of its rows tie."""
        k = estimator.n_neighbors
        if k > self._most:
            return DeclinedError("It asks for half of the rows or more.")
        key = settings_of(estimator, "n_neighbors", "weights")
        if key not in self._indexes:
            try:
                self._indexes[key] = copy_with(estimator, n_neighbors=self._most).fit(
                    self._X, self._y
                )
            except (TypeError, ValueError) as error:  # That is no reason to decline the others.
                return DeclinedError(str(error))
        fitted = self._indexes[key]
        own = copy_with(fitted, n_neighbors=k, weights=estimator.weights)
        is_tree = uses_a_tree(fitted, self._fold.held_out_features)
        kind = "a tree" if is_tree else "brute force" if fitted.algorithm == "brute" else str(key)
        source = self._sources.setdefault(kind, fitted)
        if self._query(source, False, None).pays_for(own, method):
            return Predictor(own, partial(self._respond, source, own, None), f"query by {kind}")
        # With other metrics, brute force can count votes without `kneighbors`.
        if is_tree or fitted.effective_metric_ == "euclidean":
            source = fitted if is_tree else source
            work = f"query for {k} by {key if is_tree else kind}"
            return Predictor(own, partial(self._respond, source, own, k), work)
        return DeclinedError("Its own query is needed for too many rows.")

    def _respond(self, source: Any, own: Any, k: int | None, method: str, on_train: bool) -> Any:
        return self._query(source, on_train, k).respond(own, method)


def _make_query(fold: Fold, y: Any, fitted: Any, on_train: bool, k: int | None) -> Query:
    """Make the query that serves every k, or else the very one that a given k makes."""
    asked = fitted if k is None else copy_with(fitted, n_neighbors=k)
    rows = fold.to_predict(on_train)
    return Query(asked, y, n_train=fold.train.size, rows=rows, is_own=k is not None)


def _distance(estimator: Any) -> Any:
    """Return the metric and the power that it reads, however they were spelt."""
    metric = estimator.metric
    if not isinstance(metric, str):
        return metric, estimator.p
    if metric == "minkowski":
        return {1: "manhattan", 2: "euclidean"}.get(estimator.p, (metric, estimator.p))
    return metric if metric in OF_TREES else (metric, estimator.p)
