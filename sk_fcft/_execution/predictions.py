"""Keep the predictions of finished fits until the search knows which of them are wanted."""

import pickle
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

from sk_fcft._data.rows import Rows
from sk_fcft._scoring.responses import METHODS, Responses, StandIn

# Beyond this many bytes in all, predictions wait in a temporary file.
_MOST_IN_MEMORY = 2**20


class Predicted(NamedTuple):
    """What a method of a model gave for a split's validation rows, and the model's classes."""

    values: Any
    classes: Any


def predict(model: Any, method: str, rows: Rows) -> Predicted | None:
    """Call a method of a model. A stand-in gives None for one that no scorer would call."""
    if type(model) is not StandIn:
        return Predicted(getattr(model, method)(rows.features()), getattr(model, "classes_", None))
    if method not in METHODS:
        return None
    return Predicted(
        getattr(Responses(model, rows), method)(), getattr(model.like, "classes_", None)
    )


class KeptPredictions:
    """The latest predictions of each candidate on each split.

    Any candidate may yet be among the best, so all are kept, but not in memory.
    """

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        self._places: dict[tuple[int, int], int] = {}

    def add(self, index: int, split: int, predicted: Predicted) -> None:
        """Keep some predictions. If the disk is full they are dropped, and can be made again."""
        self._places.pop((index, split), None)
        try:
            place = self._file.seek(0, 2)
            pickle.dump(predicted, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError:
            return
        self._places[index, split] = place

    def get(self, index: int, split: int) -> Predicted | None:
        """Give some predictions, if they were kept."""
        if (index, split) not in self._places:
            return None
        self._file.seek(self._places[index, split])
        predicted: Predicted = pickle.load(self._file)
        return predicted

    def drop(self, index: int) -> None:
        """Forget a candidate's predictions."""
        self._places = {cell: place for cell, place in self._places.items() if cell[0] != index}

    def close(self) -> None:
        """Delete the file."""
        self._file.close()
