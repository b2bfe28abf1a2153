"""What makes the selector a well-behaved meta-estimator: parameters, tags and delegation."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sk_fcft._data.candidates import build_estimators, is_named, listed
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.routing import is_routing, make_router, routes_hooks, scorer_key
from sk_fcft._execution.callbacks import CallbackSupport
from sk_fcft._scoring.own import own_metric
from sk_fcft._scoring.scorers import Scorer, resolve_scoring, warn_unweighted
from sk_fcft._selector.gathering import Data
from sk_fcft._selector.racing import RacingMixin
from sk_fcft._stream.collections import gathered, is_collection, measure, most_gathered
from sk_fcft._stream.prediction import respond_by_blocks, score_by_blocks


def _winner_has(method: str) -> Callable[["SelectorBase"], bool]:
    """Offer a method if the winner has it; before `fit`, if any candidate has."""

    def check(selector: "SelectorBase") -> bool:
        if hasattr(selector, "best_estimator_"):
            owners = [selector.best_estimator_]
        else:
            owners = selector._estimators(few=True)
        # Asking for a method that is missing raises the owner's error, which says why.
        return bool(owners) and (
            any(hasattr(owner, method) for owner in owners) or getattr(owners[0], method)
        )

    return check


_DELEGATED_DOC = """Call `{method}` of `best_estimator_`. It is available if the winner has it.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        {result}
            What the winner returns. It is a lazy Dask collection if X is one that is too large to
            gather, or if X is one and the selector was fitted on streamed data.
        """


def _delegated(method: str, result: str) -> Any:
    def call(self: "SelectorBase", X: Any) -> Any:
        check_is_fitted(self)
        if self._goes_by_blocks(X):
            return respond_by_blocks(self.best_estimator_, method, X)
        return getattr(self.best_estimator_, method)(*gathered(X))

    call.__name__ = call.__qualname__ = method
    call.__doc__ = _DELEGATED_DOC.format(method=method, result=result)
    return available_if(_winner_has(method))(call)


def _renamed(params: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new + k.removeprefix(old) if k.startswith(old) else k: v for k, v in params.items()}


class SelectorBase(RacingMixin, MetaEstimatorMixin, CallbackSupport, BaseEstimator):  # type: ignore[misc]
    """Everything but the selection itself."""

    estimators: Any
    estimator: Any
    param_grid: Any
    scoring: Any
    cv: Any

    predict = _delegated("predict", "y : ndarray of shape (n_samples,)")
    predict_proba = _delegated("predict_proba", "p : ndarray of shape (n_samples, n_classes)")
    predict_log_proba = _delegated(
        "predict_log_proba", "log_p : ndarray of shape (n_samples, n_classes)"
    )
    decision_function = _delegated(
        "decision_function", "scores : ndarray of shape (n_samples,) or (n_samples, n_classes)"
    )
    score_samples = _delegated("score_samples", "scores : ndarray of shape (n_samples,)")
    transform = _delegated("transform", "Xt : array-like of shape (n_samples, n_features_out)")
    inverse_transform = _delegated(
        "inverse_transform", "X : array-like of shape (n_samples, n_features)"
    )

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """Score `best_estimator_` by the metric that selected it.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows. A Dask collection is scored by blocks wherever `predict` would be lazy.
        y : array-like or Dask collection of shape (n_samples,) or (n_samples, n_outputs)
            The target; None for an unsupervised winner.
        **params : dict
            Arguments for the scorer, such as `sample_weight`.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        scoring = resolve_scoring(self.scoring, self.refit)
        params = {name: value for name, value in params.items() if value is not None}
        scorer = scoring.scorers[scoring.deciding]
        if is_routing():
            key = scorer_key(scoring.deciding, scorer.function, self.best_index_)
            params = dict(process_routing(self, "score", **params)[key].score)
        elif "sample_weight" in params and not scorer.takes_weights(self.best_estimator_):
            del params["sample_weight"]
            warn_unweighted(scorer.function or f"{type(self.best_estimator_).__name__}.score")
        if self._goes_by_blocks(X):
            if scorer.function is None:
                scorer = Scorer(None, own_metric(self.best_estimator_, params))
            return score_by_blocks(
                model=self.best_estimator_, scoring=scoring, scorer=scorer, X=X, y=y, params=params
            )
        data = Data(X, y, params).gathered()
        return 0.0 - scoring.loss(scorer(self.best_estimator_, data.X, data.y, data.params))

    @property
    def classes_(self) -> Any:
        """The class labels of the winner."""
        return self.best_estimator_.classes_

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of the candidates, as ``name__param``.

        Returns
        -------
        params : dict
            The value of each parameter, by its name.
        """
        params: dict[str, Any] = super().get_params(deep)
        if deep and is_estimator(self.estimators):
            params.update({f"estimator__{k}": v for k, v in self.estimators.get_params().items()})
        for key, member in (listed(self.estimators) if deep else {}).items():
            if is_estimator(member) and key not in params:
                params[key] = member
                params.update({f"{key}__{name}": v for name, v in member.get_params().items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters.

        Parameters
        ----------
        **params : dict
            A listed candidate's name replaces that candidate, and ``name__param`` changes it.

        Returns
        -------
        self : object
            The selector.
        """
        if "estimators" in params:
            self.estimators = params.pop("estimators")
        # One estimator answers to both names, whichever it was given by.
        if is_estimator(self.estimators) and self.estimator is None:
            if is_estimator(params.get("estimator")):
                self.estimators = params.pop("estimator")
            params = _renamed(params, "estimator__", "estimators__")
        elif self.estimators is None:
            params = _renamed(params, "estimators__", "estimator__")
        own = super().get_params(deep=False)
        for place, key in enumerate(listed(self.estimators)):
            if key in params and key not in own:
                member = params.pop(key)
                self.estimators = list(self.estimators)
                entry = self.estimators[place]
                self.estimators[place] = (key, member, *entry[2:]) if is_named(entry) else member
        super().set_params(**params)
        return self

    def get_metadata_routing(self) -> Any:
        """Describe how metadata reaches the candidates, the scorers and the splitter.

        Returns
        -------
        routing : MetadataRouter
            The routes.
        """
        scorers = resolve_scoring(self.scoring, self.refit).functions
        router = make_router(
            owner=type(self).__name__,
            estimators=self._estimators(few=False),
            scorers=scorers,
            cv=self.cv,
        )
        if self.cv is None:  # With splits of its own, `X_val` is for the candidates to request.
            router.add_self_request(self)
        return self._add_callback_routing(router) if routes_hooks(self) else router

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        members = [self._given] if is_estimator(self._given) else listed(self._given).values()
        theirs = []
        with suppress(AttributeError, TypeError):  # Bad candidates are reported by `fit`.
            theirs = [get_tags(member) for member in members]
        if is_estimator(self._given) and not (theirs and theirs[0].estimator_type):
            # The grid may fill in a Pipeline's last step.
            with suppress(AttributeError):
                theirs = [get_tags(estimator) for estimator in self._estimators(few=True)] or theirs
        if not theirs:
            return tags
        for name in ("estimator_type", "classifier_tags", "regressor_tags", "transformer_tags"):
            setattr(tags, name, copy.deepcopy(getattr(theirs[0], name)))
        for name in ("sparse", "allow_nan", "pairwise", "string"):
            setattr(
                tags.input_tags,
                name,
                all(getattr(member_tags.input_tags, name) for member_tags in theirs),
            )
        tags.input_tags.positive_only = all(
            member_tags.input_tags.positive_only for member_tags in theirs
        )
        tags.target_tags.required = any(member_tags.target_tags.required for member_tags in theirs)
        tags.target_tags.multi_output = all(
            member_tags.target_tags.multi_output for member_tags in theirs
        )
        if tags.classifier_tags is not None:
            tags.classifier_tags.multi_label = all(
                member_tags.classifier_tags and member_tags.classifier_tags.multi_label
                for member_tags in theirs
            )
        return tags

    def _goes_by_blocks(self, X: Any) -> bool:
        """Tell whether X is a collection that is large, or is given to a selector that streamed."""
        if not is_collection(X):
            return False
        return "streamed" in set(self.pruning_history_["solver"]) or measure(X) > most_gathered()

    @property
    def _given(self) -> Any:
        return self.estimator if self.estimators is None else self.estimators

    def _estimators(self, *, few: bool) -> list[Any]:
        """Build the candidates. If they are malformed give none, and leave it to `fit` to say."""
        try:
            return build_estimators(self._given, self.param_grid, few=few)
        except (TypeError, ValueError):
            return []
