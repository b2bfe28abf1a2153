"""FCFTGridSearchCV and FCFTRandomizedSearchCV: scikit-learn's searches, with pruning."""

import copy
from os import PathLike
from typing import Any, Self

import numpy as np
from sklearn.metrics import check_scoring
from sklearn.model_selection import (
    GridSearchCV,
    ParameterGrid,
    ParameterSampler,
    RandomizedSearchCV,
)
from sklearn.utils import check_random_state, get_tags

from sk_fcft._data.candidates import Candidate, candidates_at
from sk_fcft._data.conventions import GRID_SEARCH
from sk_fcft._data.grids import check_count, count_points
from sk_fcft._data.rows import count_rows
from sk_fcft._data.seeds import MOST_SEED
from sk_fcft._data.settings import Settings
from sk_fcft._data.splits import NO_FITS
from sk_fcft._execution.callbacks import with_callbacks
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector import unpruned
from sk_fcft._selector.gathering import Data
from sk_fcft._selector.racing import RacingMixin
from sk_fcft._selector.setup import SetUp

_COMMON_DOC = """
    scoring : str, callable, list or dict, default=None
        The metric or metrics. None means the estimator's own `score`.
    n_jobs : int, default=None
        How many fits run at once. None means 1, unless joblib's configuration says otherwise, and
        -1 means all the cores. The result does not depend on it.
    refit : bool, str or callable, default=True
        Whether to train the winner on all of X; with several metrics, the name of the one that
        decides. With a callable, or with a list or a dict of metrics and ``refit=False``, any score
        may be read, so nothing is pruned.
    cv : int, splitter or iterable of splits, default=None
        The splits. None means five folds, which are stratified for classifiers.
    pre_dispatch : int or str, default="2*n_jobs"
        How many jobs may be sent to the workers at once.
    error_score : float or "raise", default=np.nan
        The score that is recorded for a fit that fails.
    return_train_score : bool, default=False
        Whether to add training scores to `cv_results_`.
    verbose : int, default=0
        1 shows a progress bar. From 2, each fit prints a line instead, as in scikit-learn.
    epsilon : float or "auto", default="auto"
        The loss of score that is acceptable, in the units of `scoring`. "auto" is 0.01 for a score
        such as accuracy or R². For a loss in the units of y, it is 1% of a constant prediction's
        loss, or 3% of the best loss if that is less. For a score of unknown scale, it is 1% of the
        best candidate's lead over the median one on the first split, within 0.01 and 1% of the
        best score. 0 prunes nothing.
    alpha : float, default=0.05
        The probability that the winner is more than `epsilon` under the best; at most 0.5.
    max_time : float, optional
        Seconds after which to stop with the best model so far, without a refit.
    storage : str or path, optional
        A SQLite file to which each trial is committed as it ends, and from which a later `fit`
        takes the trials that it would otherwise run again.
    n_best : int, default=1
        How many candidates to train fully. With probability ``1 - alpha``, no other beats any of
        them by more than `epsilon`.
    return_predictions : str, default=None
        The name of a method, such as "predict" or "predict_proba", whose out-of-fold results are
        kept for those candidates.
    pass_validation : bool, default=False
        Whether each fit is given its split's validation rows, after a Pipeline's earlier steps, to
        stop early on. The refit then trains for `best_n_iter_` steps, with early stopping off.

    Attributes
    ----------
    cv_results_ : dict of ndarray of shape (n_candidates,)
        scikit-learn's table, with `n_splits_run`: the splits on which each was fully trained.
        Where that is less than `n_splits_`, its other splits and its deviations are NaN, and its
        means are estimates.
    best_estimator_ : estimator
        The winner, trained on all of X.
    best_index_ : int
        Its row in `cv_results_`.
    best_indices_ : ndarray of int of shape (n_best,)
        The best candidates, the best first. They are fewer if fewer have a score, or if the search
        was stopped early.
    cv_predictions_ : dict
        With `return_predictions`, what `cross_val_predict` gives for each of `best_indices_`. It is
        absent if the search was stopped early.
    cv_prediction_rows_ : ndarray of int of shape (n_predictions,)
        The row that each of those predictions is for, in rising order. A row comes once for each
        split that validates on it, in the order of the splits.
    best_params_ : dict
        The winner's parameters.
    best_name_ : str
        The class of the winner's last step, which a grid may vary.
    best_n_iter_ : int or None
        If the winner was given validation rows, the mean over the splits of the rounds or epochs
        that its models ended with.
    best_score_ : float
        Its mean validation score, which is an estimate only if the search was stopped early.
    refit_time_ : float
        The seconds that the refit took.
    scorer_ : callable or dict of callables
        The scorer, or one for each metric.
    multimetric_ : bool
        Whether there are several metrics.
    n_splits_ : int
        The number of splits.
    classes_ : ndarray of shape (n_classes,)
        The winner's classes, if it is a classifier.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if the winner has kept them.
    guarantee_ : Guarantee
        What is promised of the winner.
    epsilon_ : float
        The tolerance that the search used.
    pruning_history_ : DataFrame
        One row for each candidate in each stage that it entered.
    learning_curves_ : DataFrame
        The `candidate`, `split`, `n_iter`, `train_loss` and validation `score` at each point where
        a model that trains in epochs or rounds was scored.
    survivors_ : ndarray of int of shape (n_survivors,)
        The candidates that remained when the search ended, the winner among them. One of them may
        have been pruned earlier, and brought back.
"""


class _LikeGridSearch(RacingMixin):
    """Replaces the `fit` of scikit-learn's class, and inherits everything else from it."""

    _conventions = GRID_SEARCH
    estimator: Any

    @with_callbacks
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Race the candidates, and refit the winner.

        After Ctrl-C the search is fitted with the best model so far, and the KeyboardInterrupt is
        raised again.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data, in any form that the estimator takes.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), optional
            The target.
        **params : dict
            `groups` goes to the splitter, and the rest to the estimator's `fit`. `sample_weight`
            goes to the scorer as well. Under metadata routing, each goes where it was requested.

        Returns
        -------
        self : object
            The fitted search.
        """
        if overridden := unpruned.overridden_methods(self):
            unpruned.warn_of_ignored(self, overridden)
            super().fit(X, y, **params)  # type: ignore[misc]
            unpruned.add_results(self, overridden, n_rows=count_rows(X))
            return self
        self._validate_params()  # type: ignore[attr-defined]
        self._race(FCFTGridSearchCV, Data(X, y, params))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def _seed_generator(self) -> np.random.RandomState:
        # A copy leaves the points and the splits to draw what they would in GridSearchCV.
        generator: np.random.RandomState = check_random_state(self.random_state)
        return copy.deepcopy(generator)

    def _points(self, seed: int | None) -> Any:
        """Return the grid or the sampler. `seed` stands in for a `random_state` of None."""
        raise NotImplementedError

    @property
    def _given(self) -> Any:
        return self.estimator

    def _set_up(self, data: Data, settings: Settings, seed: int) -> SetUp:
        check_scoring(self.estimator, self.scoring)
        set_up = super()._set_up(data, settings, seed)
        # The seed came from a copy of the generator. Move that on, so that the next search differs.
        if self.random_state is None:
            check_random_state(None).randint(MOST_SEED)
        return set_up

    def _candidates(self, scoring: Scoring, y: Any, seed: int | None) -> list[Candidate]:
        points = self._points(seed)
        check_count(count_points(points))
        if not (candidates := candidates_at(self.estimator, points)):
            raise ValueError(NO_FITS)
        return candidates

    def _store_results(self, *arguments: Any, **keywords: Any) -> None:
        super()._store_results(*arguments, **keywords)
        if callable(self.refit):
            del self.best_score_
        elif self.multimetric_ and not self.refit:
            del self.best_score_, self.best_index_, self.best_params_, self.best_name_

    def _store_model(self, search: BaseSearch) -> None:
        if self.refit:
            super()._store_model(search)
        if hasattr(self, "best_estimator_"):
            if seeded := search.task.candidates[self.best_index_].seeded:
                self.best_estimator_.set_params(**dict.fromkeys(seeded))
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_


class FCFTGridSearchCV(_LikeGridSearch, GridSearchCV):  # type: ignore[misc]
    __doc__ = f"""GridSearchCV that skips the training which cannot change its result by much.

    With probability ``1 - alpha``, `best_score_` is within `epsilon` of GridSearchCV's. It is a
    subclass of GridSearchCV, with the same arguments, defaults, methods and errors.

    Parameters
    ----------
    estimator : estimator
        It is cloned, never changed.
    param_grid : dict or list of dicts
        The values to try for each parameter.
    random_state : int or RandomState, optional
        Seeds the candidates that have no seed of their own.{_COMMON_DOC}
    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> search = FCFTGridSearchCV(SVC(), {{"C": [0.01, 1], "gamma": [0.1, 100]}})
    >>> search.fit(*load_iris(return_X_y=True)).best_params_
    {{'C': 1, 'gamma': 0.1}}
    """

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        *,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        epsilon: float | str = "auto",
        alpha: float = 0.05,
        max_time: float | None = None,
        storage: str | PathLike[str] | None = None,
        random_state: Any = None,
        n_best: int = 1,
        return_predictions: str | None = None,
        pass_validation: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_grid,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.epsilon = epsilon
        self.alpha = alpha
        self.max_time = max_time
        self.storage = storage
        self.n_best = n_best
        self.return_predictions = return_predictions
        self.pass_validation = pass_validation
        self.random_state = random_state

    def _points(self, seed: int | None) -> Any:
        return ParameterGrid(self.param_grid)


class FCFTRandomizedSearchCV(_LikeGridSearch, RandomizedSearchCV):  # type: ignore[misc]
    __doc__ = f"""RandomizedSearchCV that skips the training which cannot change its result by much.

    With probability ``1 - alpha``, `best_score_` is within `epsilon` of RandomizedSearchCV's. It
    is a subclass of RandomizedSearchCV, with the same arguments, defaults, methods and errors.

    Parameters
    ----------
    estimator : estimator
        It is cloned, never changed.
    param_distributions : dict or list of dicts
        A list of values, or a distribution with an `rvs` method, for each parameter.
    n_iter : int, default=10
        The number of points to draw.
    random_state : int or RandomState, optional
        Draws the same points as RandomizedSearchCV does, and seeds the candidates that have no seed
        of their own.{_COMMON_DOC}
    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> search = FCFTRandomizedSearchCV(SVC(), {{"C": loguniform(1e-3, 10)}}, random_state=0)
    >>> search.fit(*load_iris(return_X_y=True)).best_score_ > 0.97
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        epsilon: float | str = "auto",
        alpha: float = 0.05,
        max_time: float | None = None,
        storage: str | PathLike[str] | None = None,
        n_best: int = 1,
        return_predictions: str | None = None,
        pass_validation: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.epsilon = epsilon
        self.alpha = alpha
        self.max_time = max_time
        self.storage = storage
        self.n_best = n_best
        self.return_predictions = return_predictions
        self.pass_validation = pass_validation

    def _points(self, seed: int | None) -> Any:
        generator = seed if self.random_state is None else self.random_state
        return ParameterSampler(self.param_distributions, self.n_iter, random_state=generator)
