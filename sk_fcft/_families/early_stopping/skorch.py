"""skorch takes validation rows as its `train_split`."""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sk_fcft._data.rows import Params
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs


class SkorchStopping(EarlyStopping):
    """It stops by a callback, which returns to the best epoch if it has `load_best`."""

    def takes_rows(self, estimator: Any) -> bool:
        return isinstance(estimator, getattr(sys.modules.get("skorch"), "NeuralNet", ()))

    @contextmanager
    def holding_rows(self, model: Any, validation: FitInputs) -> Iterator[None]:
        from skorch.helper import predefined_split

        train_split = model.train_split
        model.train_split = predefined_split(model.get_dataset(validation.X, validation.y))
        yield
        model.train_split = train_split

    def count_steps(self, model: Any, params: Params) -> int | None:
        # A checkpoint that is loaded brings back its history too.
        counts = [len(model.history)]
        for _, callback in model.callbacks_:
            if getattr(callback, "load_best", False) and hasattr(callback, "best_epoch_"):
                counts.append(callback.best_epoch_)
        return min(counts) or None

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        from skorch.callbacks import EarlyStopping as Stopping

        # Only the initialised callbacks have their names, and what a grid has set in them.
        for name, callback in copy.copy(model).initialize_callbacks().callbacks_:
            if isinstance(callback, Stopping) or _reads_validation(callback):
                for key in [key for key in vars(model) if key.startswith(f"callbacks__{name}__")]:
                    delattr(model, key)
                model.set_params(**{f"callbacks__{name}": None})
        model.set_params(max_epochs=n_steps, train_split=None)
        return model, {name: value for name, value in train.params.items() if name != "epochs"}


def _reads_validation(callback: Any) -> bool:
    monitor = getattr(callback, "monitor", None)
    return isinstance(monitor, str) and not monitor.startswith("train")
