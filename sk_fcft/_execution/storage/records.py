"""Write a trial as text and numbers, and read it back."""

import json
from dataclasses import replace

import numpy as np

from sk_fcft._execution.storage.file import Record
from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._trials.trial import Goal, Need, Trial

# The name that the file's format gives to `Trial.terms`.
_TERMS = "evidence"
_NOT_STORED = "candidate", "split", "traceback", "terms", "is_reused", "is_restart"


def to_record(trial: Trial) -> Record:
    """Return a trial's fields as JSON, and its per-row terms as little-endian floats."""
    fields = dict(vars(trial))
    data = b""
    for name in _NOT_STORED:
        del fields[name]
    fields[_TERMS] = None
    if trial.terms is not None:
        details = dict(vars(trial.terms))
        values = details.pop("contributions")
        dtype = values.dtype.newbyteorder("<")
        fields[_TERMS] = {**details, "dtype": dtype.str}
        data = values.astype(dtype).tobytes()
    return json.dumps(fields, default=lambda number: number.item()), data


def from_record(record: Record, need: Need) -> Trial:
    """Return the trial of a record, numbered as this search numbers its candidate and its split."""
    fields = json.loads(record[0])
    if (details := fields.pop(_TERMS)) is not None:
        terms = RowTerms(np.frombuffer(record[1], details.pop("dtype")), **details)
        fields["terms"] = replace(terms, limits=tuple(details["limits"]))
    fields.pop("finished_to", None)  # Releases before 0.8 wrote it.
    fields.update({name: tuple(fields[name]) for name in ("limits", "complaints")})
    fields["curve"] = tuple(map(Point._make, fields.get("curve", ())))
    fields["outlook"] = Outlook(*fields["outlook"]) if fields.get("outlook") else None
    fields["goal"] = Goal(fields["goal"])
    return Trial(need.candidate, need.split, is_reused=True, **fields)
