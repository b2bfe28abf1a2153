"""scikit-learn's forests, which draw their trees' seeds one after the other."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import check_array

from sk_fcft._families.ensemble.base import Ensemble


class Forest(Ensemble):
    """A mean of trees."""

    names = (
        *("RandomForestClassifier", "RandomForestRegressor"),
        *("ExtraTreesClassifier", "ExtraTreesRegressor"),
    )

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        # The out-of-bag score is that of all the trees.
        return not (estimator.verbose or (shown and estimator.oob_score))

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        is_vote = is_classifier(self.model)
        if is_vote and self.model.n_outputs_ > 1:
            yield from (getattr(self.first(size), method)(X) for size in self.sizes)
            return
        X = checked_for_trees(self.first(1), X)
        # Adding the trees up in the forest's own order keeps tied votes tied.
        total = np.float64(0)
        wanted = set(self.sizes)
        for size, tree in enumerate(self.model.estimators_, 1):
            total = total + (tree.predict_proba if is_vote else tree.predict)(X, check_input=False)
            if size in wanted:
                yield response_of(self.model, method, total / size)

    def first(self, size: int) -> Any:
        forest = copy.copy(self.model)
        forest.n_estimators = size
        forest.estimators_ = forest.estimators_[:size]
        return forest


def checked_for_trees(forest: Any, X: Any) -> Any:
    """Have a fitted forest check X, and convert it, so that each tree need do neither."""
    forest.predict(X)
    return check_array(X, accept_sparse="csr", dtype=np.float32, ensure_all_finite=False)


def response_of(forest: Any, method: str, mean: Any) -> Any:
    """Return what a forest's or a tree's method returns, from its numbers or probabilities."""
    if method == "predict" and hasattr(forest, "classes_"):
        return forest.classes_[mean.argmax(axis=1)]
    return np.log(mean) if method == "predict_log_proba" else mean
