"""An estimator that is set up for calls of `partial_fit`, in memory or on streamed batches."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any, Self

from sk_fcft._data.rows import Params


@dataclass(frozen=True)
class Learner:
    """A last step in training.

    Attributes
    ----------
    own_settings : dict
        The user's values of the parameters that have been changed for training.
    arguments : dict
        What every call of `partial_fit` is given.
    columns : ndarray or None
        The names of the features, if the model is given arrays in place of frames.
    """

    model: Any
    own_settings: Params
    arguments: Params
    columns: Any = None

    @classmethod
    def of(cls, model: Any, changes: Params, arguments: Params) -> Self:
        """Change some parameters of a new estimator, until it is exported."""
        own_settings = {name: getattr(model, name) for name in changes}
        for name, value in changes.items():
            setattr(model, name, value)
        return cls(model, own_settings, arguments)

    def export(self) -> Any:
        """Return a copy of the model with the user's parameters."""
        model = copy.deepcopy(self.model)
        vars(model).update(self.own_settings)
        if self.columns is not None:
            model.feature_names_in_ = self.columns
        return model


def accepts(estimator: Any, name: str) -> bool:
    """Return whether an estimator's `partial_fit` takes an argument."""
    accepted = inspect.signature(estimator.partial_fit).parameters
    return name in accepted or any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()
    )
