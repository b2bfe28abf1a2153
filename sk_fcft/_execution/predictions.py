"""Keep the predictions of finished fits until the search knows which of them are wanted."""

import os
import pickle
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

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
        self._file: IO[bytes] | None = None
        self._room = _MOST_IN_MEMORY
        # The pickle itself, or its place in the file.
        self._records: dict[tuple[int, int], bytes | slice] = {}

    def add(self, index: int, split: int, predicted: Predicted) -> None:
        """Keep some predictions. Any that cannot be stored are dropped, and can be made again."""
        self._records.pop((index, split), None)
        with suppress(OSError, pickle.PicklingError, TypeError, AttributeError):
            self._records[index, split] = self._stored(pickle.dumps(predicted))

    def get(self, index: int, split: int) -> Predicted | None:
        """Return some predictions, if they were kept."""
        record = self._records.get((index, split))
        if record is None:
            return None
        if isinstance(record, slice):
            assert self._file is not None
            self._file.seek(record.start)
            record = self._file.read(record.stop - record.start)
        predicted: Predicted = pickle.loads(record)
        return predicted

    def drop(self, index: int) -> None:
        """Forget a candidate's predictions."""
        self._records = {cell: record for cell, record in self._records.items() if cell[0] != index}

    def close(self) -> None:
        """Delete the file."""
        if self._file is not None:
            self._file.close()

    def _stored(self, pickled: bytes) -> bytes | slice:
        if len(pickled) <= self._room:
            self._room -= len(pickled)
            return pickled
        # Without a buffer, a write that fails leaves nothing behind to be written later.
        self._file = self._file or TemporaryFile(buffering=0)  # noqa: SIM115
        start = self._file.seek(0, os.SEEK_END)
        if self._file.write(pickled) < len(pickled):
            raise OSError("The disk is full.")
        return slice(start, start + len(pickled))
