"""FCFTModelSelector."""

from contextlib import suppress
from os import PathLike
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.utils import get_tags
from sklearn.utils.validation import validate_data

from sk_fcft._data.candidates import Candidate, count_candidates, make_candidates, task_of
from sk_fcft._data.conventions import SELECTOR
from sk_fcft._data.grids import N_FEW_POINTS
from sk_fcft._execution.callbacks import with_callbacks
from sk_fcft._scoring.scorers import Scoring, check_scorable
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector import report
from sk_fcft._selector.base import SelectorBase
from sk_fcft._selector.gathering import Data


class FCFTModelSelector(SelectorBase):
    """Select a model within `epsilon` of the best, with probability ``1 - alpha``.

    Candidates are trained in stages. After each stage, those that are unlikely to beat the leader
    by more than `epsilon` are pruned. "Best" means the highest validation score, fully trained and
    averaged over all the splits. `guarantee_` says what was shown and what it rests on.

    Parameters
    ----------
    estimators : list or estimator
        The candidates, or one estimator whose settings are listed in `param_grid`. Each entry of a
        list is an estimator, a pair (name, estimator), or a triple (name, estimator, grid). They
        are cloned, and never changed. One with a generator method `staged_fit` can be stopped
        between its steps, as the page "Networks and boosters" shows.
    param_grid : dict or list of dicts, default=None
        The values to try for each parameter, as for GridSearchCV.
    epsilon : float or "auto", default="auto"
        The loss of score that is acceptable, in the units of `scoring`. "auto" is 0.01 for a score
        such as accuracy or R². For a loss in the units of y, it is 1% of a constant prediction's
        loss, or 3% of the best loss if that is less. A score of unknown scale is scaled by the
        first split, as the user guide says. 0 prunes nothing.
    alpha : float, default=0.05
        The probability that the winner is more than `epsilon` under the best; at most 0.5. A
        smaller one prunes later. Below 0.01, every candidate is trained to its end on every split.
    scoring : str, callable, list or dict, default=None
        The metric, as for GridSearchCV. None means the estimator's own `score`.
    cv : int, splitter or iterable of splits, default=None
        None means one hold-out, which is stratified for classifiers, or made of whole groups if
        `groups` is passed to `fit`. Anything else is as for GridSearchCV.
    validation_fraction : float, default=0.2
        The share of the rows, or of the groups, in that hold-out.
    n_stages : int, default=None
        The number of stages. Where splits can be skipped, the default is one stage for each split,
        and fewer beyond five splits. With one split, or where every split is run, as under
        ``optimization="exact"``, it is ``ceil(log2(n_candidates))`` and at least 1. For streamed
        data, each stage doubles the rows, and validation adds a stage. The history counts only
        those in which something ran.
    optimization : {"asymptotic", "exact"}, default="asymptotic"
        "asymptotic" skips work on the strength of estimates. "exact" skips only what is proved not
        to matter: it runs every split, and trains networks and ensembles to their end. It solves
        SGD candidates to their minimum, and refuses those that are not smooth and L2-penalised.
    solver : {"auto", "batched", "partial_fit"}, default="auto"
        "auto" trains SGD estimators to the model of their own `fit`. It solves other linear
        candidates together, to the minimum of their objectives, where that is faster. "batched"
        always does so, for SGD estimators too. "partial_fit" leaves each linear candidate to its
        own optimiser; trains estimators of unknown types in epochs, if they have `partial_fit`,
        `max_iter` and no `tol`; and streams a Dask collection of any size.
    refit : bool, str or callable, default=True
        Whether to train the winner on all of X. With several metrics, the name of the one that
        decides. A callable picks an index from `cv_results_`, and nothing is then pruned.
    max_time : float, default=None
        Seconds after which to stop with the best model so far, without a refit. A fit, an epoch or
        a batch that has begun is completed.
    error_score : float or "raise", default=np.nan
        The score that is recorded for a candidate that fails. Such a candidate is never selected.
    n_jobs : int, default=None
        How many fits run at once, on joblib's workers. None means 1, unless joblib's configuration
        says otherwise, and -1 means all the cores. The result does not depend on it. Streamed data
        use Dask's scheduler instead.
    verbose : int, default=0
        1 shows a progress bar, and 2 also prints a line for each pruning.
    random_state : int or RandomState, default=None
        Seeds the hold-out, the order of streamed blocks, and the candidates that have no seed.
    estimator : estimator, default=None
        GridSearchCV's name for the first argument.
    return_train_score : bool, default=False
        Whether to add training scores to `cv_results_`.
    pre_dispatch : int or str, default="2*n_jobs"
        How many jobs may be sent to the workers at once, as for GridSearchCV.
    storage : str or path, default=None
        A SQLite file to which each trial is committed as it ends. A later `fit` reuses the trials
        whose candidate, data, split, metadata and scorer are the same, so a search that was killed
        resumes, and more candidates or a smaller `epsilon` cost only what is new.
    n_passes : int, default=1
        For streamed data, the passes over the training rows after which a candidate is fully
        trained. It has no effect on data in memory.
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
    best_estimator_ : estimator
        The winner, an ordinary scikit-learn estimator. Without a refit, it is the model of the
        split with the most training rows.
    best_index_ : int
        The winner's place among the candidates.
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
        The winner's point of its grid; without one, the parameters that differ within its kind.
    best_name_ : str
        The model that won: its name in `estimators`, or without one, the class of its last step.
    best_n_iter_ : int or None
        If the winner was given validation rows, the mean over the splits of the rounds or epochs
        that its models ended with.
    best_score_ : float
        Its mean validation score.
    guarantee_ : Guarantee
        What is promised of it.
    epsilon_ : float
        The tolerance that the search used.
    pruning_history_ : DataFrame
        One row for each candidate in each stage that it entered. The user guide lists the columns.
    learning_curves_ : DataFrame
        The `candidate`, `split`, `n_iter`, `train_loss` and validation `score` at each point where
        a model that trains in epochs or rounds was scored.
    survivors_ : ndarray of int of shape (n_survivors,)
        The candidates that remained when the search ended, the winner among them. One of them may
        have been pruned earlier, and brought back.
    cv_results_ : dict of ndarray of shape (n_candidates,)
        GridSearchCV's keys, with `name`, `last_stage` and `n_splits_run`. A pruned candidate has
        NaN on the splits that it did not finish. Its means are estimates, and its deviations NaN.
    scorer_ : callable or dict of callables
        The scorer, or one for each metric.
    multimetric_ : bool
        Whether there are several metrics.
    n_splits_ : int
        The number of splits.
    refit_time_ : float
        The seconds that the refit took, if there was one.
    classes_ : ndarray of shape (n_classes,)
        The winner's classes, if it is a classifier.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X has names that are all strings.

    See Also
    --------
    FCFTGridSearchCV : The same search, with the conventions of GridSearchCV.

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

    _conventions = SELECTOR

    def __init__(
        self,
        estimators: Any = None,
        param_grid: Any = None,
        *,
        epsilon: float | str = "auto",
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
        n_best: int = 1,
        return_predictions: str | None = None,
        pass_validation: bool = False,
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
        self.n_best = n_best
        self.return_predictions = return_predictions
        self.pass_validation = pass_validation

    @with_callbacks
    def fit(
        self, X: Any, y: Any = None, *, X_val: Any = None, y_val: Any = None, **params: Any
    ) -> Self:
        """Race the candidates, and refit the winner.

        After Ctrl-C the selector is fitted with the best model so far, and the KeyboardInterrupt
        is raised again.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The data, in any form that the candidates take. A Dask array or DataFrame is gathered
            if it fits easily in memory, and otherwise streamed through `partial_fit`.
        y : array-like or Dask collection of shape (n_samples,) or (n_samples, n_outputs)
            The target; None for unsupervised candidates.
        X_val : array-like or Dask collection of shape (n_validation, n_features), default=None
            Validation rows. The candidates then train on all of X, and on nothing else. Together
            with `cv`, they are passed on to the candidates' `fit` instead.
        y_val : array-like or Dask collection of shape (n_validation,), default=None
            Their target.
        **params : dict
            `sample_weight` weighs training and validation, `sample_weight_val` weighs `X_val`, and
            `groups` goes to the splitter. Anything else goes to the candidates' `fit`.

        Returns
        -------
        self : object
            The fitted selector.
        """
        if self.estimator is not None and self.estimators is not None:
            raise ValueError("Give estimators or estimator, not both: they are the same argument.")
        self._race(FCFTModelSelector, Data(X, y, {"X_val": X_val, "y_val": y_val, **params}))
        return self

    def _candidates(self, scoring: Scoring, y: Any, seed: int | None) -> list[Candidate]:
        candidates = make_candidates(self._given, self.param_grid)
        check_scorable(scoring, candidates)
        estimators = [candidate.estimator for candidate in candidates]
        if y is None and all(get_tags(estimator).target_tags.required for estimator in estimators):
            kind = next(filter(None, map(task_of, estimators)), "estimator")
            raise ValueError(f"This {kind} requires y to be passed, but the target y is None.")
        return candidates

    def _store_results(self, search: BaseSearch, *arguments: Any, **keywords: Any) -> None:
        super()._store_results(search, *arguments, **keywords)
        self.cv_results_["last_stage"][self.best_index_] = self.pruning_history_["stage"].max()
        validate_data(self, search.task.dataset.rows.X, skip_check_array=True)

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__}(epsilon={self.epsilon!r}, alpha={self.alpha!r})"
        if self.__sklearn_is_fitted__():
            return report.fitted_html(title, report.Report.of(self))
        n_candidates = 0
        names = []
        with suppress(TypeError, ValueError):  # It is for `fit` to say what is wrong.
            n_candidates = count_candidates(self._given, self.param_grid)
            if n_candidates <= N_FEW_POINTS:
                candidates = make_candidates(self._given, self.param_grid)
                names = [candidate.name for candidate in candidates]
        return report.unfitted_html(title, n_candidates, names)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if get_config()["display"] == "diagram":
            bundle["text/html"] = self._repr_html_()
        return bundle
