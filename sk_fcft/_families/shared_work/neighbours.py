"""Recognise nearest neighbours that differ only in `n_neighbors` and `weights`."""

from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from sklearn.base import is_classifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.shared_work.query import Query
from sk_fcft._families.sharing import Predictor, SharingFamily, copy_with, settings_of
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.targets import reads_classes

# A query holds a few arrays of this many values at most, which is 32 MB each.
_MOST_VALUES = 2**22
_WEIGHTS = "uniform", "distance"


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
            # Its own `predict` and its `kneighbors` can read these differently.
            and not estimator.metric_params
        )
        return settings_of(estimator, "n_neighbors", "weights") if is_known else None

    def predictors(
        self, fold: Fold, indices: Sequence[int]
    ) -> Iterator[tuple[int, Predictor | DeclinedError]]:
        X, y = fold.features.data()
        wanted = max(candidate.last.n_neighbors for candidate in fold.members.values())
        # From half of the rows on, algorithm="auto" picks another algorithm.
        most = min(wanted, fold.train.size // 2 - 1)
        fitted = copy_with(fold.candidate.last, n_neighbors=max(most, 1)).fit(X, y)

        @lru_cache(maxsize=4)
        def query(on_train: bool, k: int | None) -> Query:
            """Return the query that serves every k, or else the very one that a given k makes."""
            asked = fitted if k is None else copy_with(fitted, n_neighbors=k)
            rows = fold.to_predict(on_train)
            return Query(asked, y, n_train=fold.train.size, rows=rows, is_own=k is not None)

        def respond(own: Any, k: int | None, method: str, on_train: bool) -> Any:
            return query(on_train, k).respond(own, method)

        name = fold.scoring.for_candidate(fold.candidate).likely_name
        method = "predict_proba" if is_classifier(fitted) and not reads_classes(name) else "predict"
        # With other metrics, brute force can count votes without `kneighbors`.
        predicts_by_query = fitted.effective_metric_ == "euclidean"
        for index in sorted(indices, key=lambda index: fold.members[index].last.n_neighbors):
            k = fold.members[index].last.n_neighbors
            own = copy_with(fitted, n_neighbors=k, weights=fold.members[index].last.weights)
            if k <= most and query(False, None).pays_for(own, method):
                yield index, Predictor(own, partial(respond, own, None), "query")
            elif k <= most and predicts_by_query:
                yield index, Predictor(own, partial(respond, own, k), f"query for {k}")
            else:
                yield index, DeclinedError("Its own query is needed for too many rows.")
