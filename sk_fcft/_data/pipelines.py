"""Take a Pipeline apart, so that equal prefixes are fitted once and the last step trains alone."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.inputs import check_features
from sk_fcft._data.rows import Rows
from sk_fcft._families.in_place import safe_input


def take_apart(estimator: Any) -> tuple[list[tuple[str, Any]], Any]:
    """Give the steps before the last, and the last. Anything else is its own last step.

    A subclass of Pipeline stays whole, as it may fit its steps differently. So does a Pipeline
    that transforms fit parameters, other than `X_val`, which the selector never passes on.
    """
    if type(estimator) is Pipeline and set(estimator.transform_input or ()) <= {"X_val"}:
        return list(estimator.steps[:-1]), estimator.steps[-1][1]
    return [], estimator


@dataclass(frozen=True)
class Head:
    """A candidate's fitted steps before the last."""

    template: Any
    fitted: tuple[Any, ...]

    def before(self, model: Any) -> Any:
        """Put the candidate together around its fitted last step."""
        if take_apart(self.template)[1] is self.template:
            return model
        whole = copy.copy(self.template)
        names = [name for name, _ in self.template.steps]
        whole.steps = list(zip(names, [*self.fitted, model], strict=True))
        return whole


@dataclass(frozen=True, eq=False)
class Features:
    """The rows of one split after some fitted steps."""

    train: Rows
    validation: Rows | None
    fitted: tuple[Any, ...] = ()


class Prefixes:
    """Fits the steps of pipelines on the training rows of one split, each distinct prefix once."""

    def __init__(self, raw: Features, y: Any) -> None:
        self._raw, self._y = raw, y
        self._known: dict[Hashable, Features | Exception] = {}

    def features(self, steps: list[tuple[str, Any]], params: list[dict[str, Any]]) -> Features:
        """Pass the rows through `steps`, each fitted with its own `params`."""
        features, key = self._raw, ()  # type: Features, tuple[Hashable, ...]
        for (_, step), own in zip(steps, params, strict=True):
            key = (*key, fingerprint(step), tuple(own))
            if key not in self._known:
                try:
                    self._known[key] = self._apply(step, features, own)
                except Exception as error:
                    self._known[key] = error
            known = self._known[key]
            if isinstance(known, Exception):
                raise known
            features = known
        return features

    def _apply(self, step: Any, features: Features, params: dict[str, Any]) -> Features:
        if step is None or isinstance(step, str):
            return Features(features.train, features.validation, (*features.fitted, step))
        step = clone(step)
        X = safe_input(step, features.train.values)
        if hasattr(step, "fit_transform"):
            X = step.fit_transform(X, self._y, **params)
        else:
            X = step.fit(X, self._y, **params).transform(X)
        validation = features.validation
        if validation is not None:
            validation = Rows.all_of(
                check_features(step.transform(safe_input(step, validation.values)))
            )
        return Features(Rows.all_of(check_features(X)), validation, (*features.fitted, step))
