"""FCFTModelSelector."""

from functools import partial
from numbers import Integral
from os import PathLike
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.utils.validation import validate_data

from sk_fcft._data.candidates import make_candidates
from sk_fcft._data.settings import Settings
from sk_fcft._scoring.scorers import resolve_scoring
from sk_fcft._search.base import BaseSearch
from sk_fcft._search.callbacks import with_callbacks
from sk_fcft._selector import report, verdict
from sk_fcft._selector.base import SelectorBase
from sk_fcft._selector.results import deciding_metric, make_cv_results, rank_winner_first
from sk_fcft._selector.setup import set_up
from sk_fcft._selector.streaming import Data, gather_or_stream, set_up_streaming


class FCFTModelSelector(SelectorBase):
    """Select a model within `epsilon` of the best, with probability ``1 - alpha``.

    Candidates are trained in stages, and those that the evidence rules out are pruned. "Best"
    means the highest validation score, fully trained and over all the splits. `guarantee_` says
    what was shown and what it rests on.

    Parameters
    ----------
    estimators : list or estimator
        A list of estimators or of (name, estimator) pairs, or one estimator with `param_grid`.
        They are cloned, never changed.
    param_grid : dict or list of dicts, optional
        As for GridSearchCV.
    epsilon : float or "auto", default=0.01
        The loss of score that is acceptable, in the units of `scoring`. "auto" is 0.01 for a score
        without units, and otherwise 1% of a constant prediction's loss. 0 prunes nothing, and
        gives the whole table.
    alpha : float, default=0.05
        The probability of failure, at most 0.5. A smaller one prunes later. Below 0.01, every
        candidate is trained to its end on every split.
    scoring : str, callable, list or dict, optional
        As for GridSearchCV. By default the estimator's own score: accuracy or R².
    cv : int, splitter or list of splits, optional
        By default one hold-out, stratified for classifiers, or by group if `groups` is passed.
    validation_fraction : float, default=0.2
        The share of rows (or groups) in that hold-out.
    n_stages : int, optional
        By default one for each split (fewer beyond five), or with a single split,
        ceil(log2(number of candidates)) and at least 1.
    optimization : {"asymptotic", "exact"}, default="asymptotic"
        Whether what is skipped is estimated or proved. "exact" runs every split, trains networks
        to their end, and refuses SGD candidates that are not smooth and L2-penalised.
    solver : {"auto", "batched", "partial_fit"}, default="auto"
        "auto" solves linear candidates together, to the minimum of their objectives, where that
        is faster than their own `fit`. "batched" does so whatever it costs. "partial_fit" leaves
        each to its own optimiser, and also trains estimators of unknown types in epochs, if they
        have `partial_fit`, `max_iter` and no `tol`.
    refit : bool, str or callable, default=True
        Train the winner on all of X. With several metrics, the name of the one that decides.
        A callable picks an index from `cv_results_`; every candidate is then fully trained.
    max_time : float, optional
        Seconds after which to stop with the best model so far, without a refit. A `fit`, an epoch
        or a pass that has begun is completed.
    error_score : float or "raise", default=np.nan
        The score recorded for a candidate that fails. It is never selected.
    n_jobs : int, optional
        How many fits run at once, on joblib's workers. None means 1, unless joblib's configuration
        says otherwise, and -1 means all the cores. The result does not depend on it.
    verbose : int, default=0
        1 shows a progress bar; 2 also prints each pruning.
    random_state : int or RandomState, optional
        Seeds the hold-out, and the randomness of candidates that have no seed of their own.
    estimator : estimator, optional
        GridSearchCV's name for the first argument.
    return_train_score : bool, default=False
        Add training scores to `cv_results_`.
    pre_dispatch : int or str, default="2*n_jobs"
        As for GridSearchCV.
    storage : str or path, optional
        A SQLite file to which each trial is committed as it ends. A later `fit` reuses the trials
        whose candidate, data, split, metadata and scorer are the same, so a search that was killed
        resumes, and more candidates or a smaller `epsilon` cost only what is new.

    Attributes
    ----------
    best_estimator_ : estimator
        The winner, an ordinary scikit-learn estimator. Without a refit, it is the model of the
        split with the most training rows.
    best_index_ : int
        Its place among the candidates.
    best_params_ : dict
        Its point of the grid; for a list, the parameters that differ among candidates of its kind.
    best_score_ : float
        Its validation score.
    guarantee_ : Guarantee
        What is promised of it.
    epsilon_ : float
        The tolerance that was worked to.
    pruning_history_ : DataFrame
        One row per candidate per stage that it entered.
    survivors_ : ndarray of int
        The candidates that were not pruned when the search ended, the winner among them.
    cv_results_ : dict
        GridSearchCV's keys, with `name`, `last_stage` and `n_splits_run`. A pruned candidate has
        NaN on the splits that it did not run. Its means are then estimates, and its deviations NaN.
    scorer_, multimetric_, n_splits_, refit_time_, n_features_in_, feature_names_in_
        As for GridSearchCV.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.linear_model import SGDClassifier
    >>> from sklearn.preprocessing import scale
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> grid = {"alpha": [1e-7, 1e-2, 1e2]}
    >>> selector = FCFTModelSelector(SGDClassifier("log_loss"), grid, cv=5).fit(scale(X), y)
    >>> selector.best_params_, selector.guarantee_.met
    ({'alpha': 0.01}, True)
    """

    def __init__(
        self,
        estimators: Any = None,
        param_grid: Any = None,
        *,
        epsilon: float | str = 0.01,
        alpha: float = 0.05,
        scoring: Any = None,
        cv: Any = None,
        validation_fraction: float = 0.2,
        n_stages: int | None = None,
        optimization: str = "asymptotic",
        solver: str = "auto",
        refit: Any = True,
        max_time: float | None = None,
        error_score: float | str = np.nan,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        estimator: Any = None,
        return_train_score: bool = False,
        pre_dispatch: int | str = "2*n_jobs",
        storage: str | PathLike[str] | None = None,
        n_passes: int = 1,
    ) -> None:
        self.estimators = estimators
        self.param_grid = param_grid
        self.epsilon = epsilon
        self.alpha = alpha
        self.scoring = scoring
        self.cv = cv
        self.validation_fraction = validation_fraction
        self.n_stages = n_stages
        self.optimization = optimization
        self.solver = solver
        self.refit = refit
        self.max_time = max_time
        self.error_score = error_score
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.estimator = estimator
        self.return_train_score = return_train_score
        self.pre_dispatch = pre_dispatch
        self.storage = storage
        self.n_passes = n_passes

    @with_callbacks
    def fit(
        self, X: Any, y: Any = None, *, X_val: Any = None, y_val: Any = None, **params: Any
    ) -> Self:
        """Race the candidates, and refit the winner.

        After Ctrl-C the selector is fitted with the best model so far, and the KeyboardInterrupt
        is raised again.

        Parameters
        ----------
        X, y
            The data, in any form that the candidates take.
        X_val, y_val : optional
            Validation rows. The candidates then train on all of X, and on nothing else. Together
            with `cv`, they are passed on to the candidates' `fit` instead.
        **params
            `sample_weight` weighs training and validation; `sample_weight_val` weighs `X_val`;
            `groups` goes to the splitter. Anything else goes to the candidates' `fit`.

        Returns
        -------
        self : object
            The fitted selector.
        """
        settings, scoring = Settings.of(self), resolve_scoring(self.scoring, self.refit)
        data = gather_or_stream(Data(X, y, {"X_val": X_val, "y_val": y_val, **params}), settings)
        if data.n_bytes is None:
            arguments = self, self._given, self.param_grid, scoring, settings
            prepare = partial(set_up, *arguments, data.X, data.y, data.params)
        else:
            prepare = partial(set_up_streaming, self, self._given, scoring, settings, data)
        self._race(settings, prepare, data.X, data.y)
        return self

    def _conclude(self, search: BaseSearch, settings: Settings) -> None:
        if (winner := search.standings.leader) is None:
            raise verdict.no_model_error(search)
        results, metric = make_cv_results(search), deciding_metric(search.task, search.store)
        if callable(self.refit):
            winner = _checked_pick(self.refit(results), search)
        else:
            rank_winner_first(results, metric, winner)
        results["last_stage"][winner] = search.stage.number
        self._store_results(search, settings, results, metric, winner)
        validate_data(self, search.task.dataset.rows.X, skip_check_array=True)
        verdict.warn_of_failures(search, settings)
        verdict.warn_of_faults(search)
        verdict.warn_of_tolerance(search, settings, self.guarantee_)
        self._store_model(search)

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__}(epsilon={self.epsilon!r}, alpha={self.alpha!r})"
        if self.__sklearn_is_fitted__():
            return report.fitted_html(title, report.Outcome.of(self))
        try:
            names = [candidate.name for candidate in make_candidates(self._given, self.param_grid)]
        except (TypeError, ValueError):
            names = []
        return report.unfitted_html(title, names)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if get_config()["display"] == "diagram":
            bundle["text/html"] = self._repr_html_()
        return bundle


def _checked_pick(pick: Any, search: BaseSearch) -> int:
    """Check the index that a callable `refit` has picked."""
    if not isinstance(pick, Integral) or not 0 <= int(pick) < len(search.names):
        raise ValueError(f"refit must return the index of a candidate; got {pick!r}.")
    if np.isnan(search.standings.loss[int(pick)]):
        raise ValueError(f"refit picked {search.names[int(pick)]!r}, which has no model.")
    return int(pick)
