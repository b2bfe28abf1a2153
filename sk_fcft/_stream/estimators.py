"""Which estimators can be streamed, and how each is set up for calls of `partial_fit`."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn import kernel_approximation, preprocessing
from sklearn.base import is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.feature_extraction import FeatureHasher
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import BernoulliNB, GaussianNB, MultinomialNB
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.rows import Params
from sk_fcft._families.learner import Learner, accepts
from sk_fcft._families.own_loop.epochs import NETWORKS
from sk_fcft._stream.targets import TargetSummary

ADVICE = (
    "Use estimators with partial_fit, such as SGDClassifier, SGDRegressor, MLPClassifier, "
    "MultinomialNB or skorch's networks. Steps before them must have partial_fit too, as "
    "StandardScaler does, or learn nothing from the rows, as HashingVectorizer does. Fit any other "
    "step on a sample, and wrap it in FrozenEstimator."
)
# Their `fit` reads at most the number of columns.
_FITTED_BY_SHAPE = (
    FrozenEstimator,
    FeatureHasher,  # The tags of scikit-learn 1.6 do not say that it is stateless.
    preprocessing.PolynomialFeatures,
    kernel_approximation.SkewedChi2Sampler,
)
_SCREENED = SGDClassifier, SGDRegressor, Perceptron, BernoulliNB, GaussianNB, MultinomialNB
_PARTS = {ColumnTransformer: "transformers", FeatureUnion: "transformer_list", Pipeline: "steps"}


def obstacles(candidates: Sequence[Candidate]) -> list[str]:
    """Return why candidates cannot be streamed, with the first of those that share a reason."""
    names = {
        reason: candidate.name
        for candidate in reversed(candidates)
        for reason in _obstacles(candidate)
    }
    return [f"{reason} (in {name!r})" for reason, name in names.items()]


def _obstacles(candidate: Candidate) -> Iterator[str]:
    last = candidate.last
    name = type(candidate.last).__name__
    for step in candidate.steps:
        own = step.transformer
        kind = type(step.transformer).__name__
        if inner := [type(part).__name__ for part in _parts(own) if not is_stateless(part)]:
            yield f"{inner[0]} learns from the rows, so it cannot be inside a {kind}"
        elif not (hasattr(own, "partial_fit") or is_stateless(own)):
            yield f"the step {kind} needs all the rows at once"
    if isinstance(last, NETWORKS) and last.solver == "lbfgs":
        yield f"{name} needs solver='adam' or 'sgd'"
    elif not hasattr(last, "partial_fit") or candidate.pairwise:
        yield f"{name} has no partial_fit"
    elif getattr(last, "early_stopping", False):
        yield f"{name} needs early_stopping=False"
    elif not all(accepts(last, key) for key in candidate.last_params):
        yield f"the partial_fit of {name} takes no sample_weight"


def is_stateless(step: Any) -> bool:
    """Return whether a transformer would be the same whichever rows it was fitted on."""
    if not is_estimator(step) or type(step) in _FITTED_BY_SHAPE:
        return True
    if type(step) in _PARTS:
        return all(map(is_stateless, _parts(step)))
    if type(step) in (preprocessing.OneHotEncoder, preprocessing.OrdinalEncoder):
        is_given = not isinstance(step.categories, str)
        return is_given and step.min_frequency is None and step.max_categories is None
    if type(step) is kernel_approximation.RBFSampler:
        return bool(step.gamma != "scale")
    return hasattr(step, "__sklearn_tags__") and not get_tags(step).requires_fit


def _parts(step: Any) -> list[Any]:
    """List what a ColumnTransformer, a FeatureUnion or a Pipeline is made of."""
    if type(step) not in _PARTS:
        return []
    parts = [entry[1] for entry in getattr(step, _PARTS[type(step)])]
    return [*parts, getattr(step, "remainder", None)]


def warn_of_differences(candidates: Sequence[Candidate]) -> None:
    """Name the settings that scikit-learn follows in `fit`, and silently not in `partial_fit`."""
    found = {text for candidate in candidates for text in _differences(candidate.last)}
    if found:
        warnings.warn(
            f"Under partial_fit, {'; '.join(sorted(found))}. These candidates are compared as "
            "partial_fit leaves them.",
            stacklevel=2,
        )


def _differences(last: Any) -> Iterator[str]:
    schedule = getattr(last, "learning_rate", None)
    if is_linear(last) and is_classifier(last) and getattr(last, "average", False):
        yield "average=True restarts the mean of the intercept at each call"
    if is_linear(last) and schedule == "adaptive":
        yield "learning_rate='adaptive' stays constant"
    if isinstance(last, NETWORKS) and last.solver == "sgd" and schedule != "constant":
        yield "an MLP's learning_rate takes each call for an epoch"


def is_linear(estimator: Any) -> bool:
    """Return whether this is one of scikit-learn's linear models."""
    return type(estimator).__module__.startswith("sklearn.linear_model")


def is_network(estimator: Any) -> bool:
    """Recognise an MLP or a skorch network. In one pass, nothing has been found to bound those."""
    return isinstance(estimator, NETWORKS) or hasattr(estimator, "train_split")


def is_screened(estimator: Any) -> bool:
    """Return whether the bound on learning curves has been screened on such a streamed model."""
    return type(estimator) in _SCREENED


def start_learner(model: Any, targets: TargetSummary, classes: Any) -> Learner:
    """Set up a new estimator for batches, each of which may lack some classes."""
    changes: Params = {}
    if isinstance(model, NETWORKS):  # With a warm start, every call must see every class.
        changes["warm_start"] = False
    if is_linear(model) and getattr(model, "class_weight", None) == "balanced":
        mean = np.mean(list(targets.counts.values()))
        changes["class_weight"] = {key: mean / count for key, count in targets.counts.items()}
    if hasattr(model, "max_epochs") and hasattr(model, "train_split"):
        # In every call, skorch runs `max_epochs`, splits the rows, and infers the classes.
        changes["max_epochs"] = 1
        if not model.callbacks:
            changes["train_split"] = None
        if getattr(model, "classes", ()) is None:
            # This is never set back, or `classes_` would be what the last call happened to see.
            model.classes = classes
    takes_classes = is_classifier(model) and accepts(model, "classes")
    return Learner.of(model, changes, {"classes": classes} if takes_classes else {})
