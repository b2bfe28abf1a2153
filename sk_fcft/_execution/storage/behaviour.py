"""Check that the user's code still does what it did when its trials were stored.

A key cannot hold all that code reads: `DataFrame.eval` finds variables by name, and any function
can read a file. So trials that involve the user's code are stored under a label, which a later
search adopts only once it has repeated one of them. Code that has changed gets a new label.
"""

import math
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sk_fcft._execution.storage.digest import Identity
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._procedure.arrays import Floats

# Work that differs from the stored one is run this often in all, to see how much it varies.
_MOST_RUNS = 4
# Work that varies, as on a GPU, may be this many times further from the stored than from itself.
_SPREADS = 5.0
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Witness:
    """What a small piece of work gave.

    Attributes
    ----------
    loss : float
        The loss that decides.
    values : dict
        By name, its scores and its per-row terms.
    slack : float
        How far a solver's inexactness alone may move them.
    """

    loss: float
    values: Mapping[str, Floats]
    slack: float = 0.0

    def distance(self, other: "Witness") -> float:
        """Return how far apart two runs ended, in the values that both have."""
        differences = [np.array([self.loss - other.loss])]
        for name in self.values.keys() & other.values.keys():
            own, theirs = (np.nan_to_num(each.values[name]) for each in (self, other))
            if own.shape != theirs.shape:
                return math.inf
            differences.append(own - theirs)
        distance = float(np.linalg.norm(np.concatenate(differences)))
        return math.inf if math.isnan(distance) else distance


# From a candidate and a key for it: its stored work, with the means to run that again; or None.
Lookup = Callable[[int, str], tuple[Witness, Callable[[], Witness]] | None]


def checked_keys(
    file: TrialFile, identities: Mapping[int, Identity], lookup: Lookup
) -> dict[int, str]:
    """Return each candidate's key. Where the user's code is involved, that includes a label."""
    keys = {index: identity.key for index, identity in identities.items() if not identity.user_code}
    by_code: dict[frozenset[str], dict[int, str]] = defaultdict(dict)
    for index, identity in identities.items():
        if identity.user_code:
            by_code[identity.user_code][index] = identity.key
    for code, members in by_code.items():
        labels = _choose_labels(file, keys=members, lookup=lookup, code=code)
        keys.update({index: f"{members[index]}/{label}" for index, label in labels.items()})
    return keys


def _choose_labels(
    file: TrialFile, keys: Mapping[int, str], lookup: Lookup, code: frozenset[str]
) -> dict[int, str]:
    """Give candidates that share some code the latest of their labels that is confirmed."""
    known = {index: _stored_labels(file, key) for index, key in keys.items()}
    chosen: dict[int, str] = {}
    has_changed = False
    for label in dict.fromkeys(label for own in known.values() for label in reversed(own)):
        users = [index for index in keys if label in known[index] and index not in chosen]
        found = filter(None, (lookup(index, f"{keys[index]}/{label}") for index in users))
        # The best model matters most, and a poor one may ignore its features.
        if best := min(found, key=lambda each: each[0].loss, default=None):
            if _is_repeated(*best):
                chosen.update(dict.fromkeys(users, label))
            else:
                has_changed = True
    if has_changed and len(chosen) < len(keys):
        warnings.warn(
            f"A stored trial gave another result when it was repeated, so something that "
            f"{', '.join(sorted(code))} depends on has changed. The stored trials that involve "
            "that code are not reused.",
            stacklevel=2,
        )
    label = next(iter(chosen.values()), uuid.uuid4().hex)
    new = [index for index in keys if index not in chosen]
    file.write([(f"{keys[i]}/label {len(known[i])}", (label, b"")) for i in new])
    return chosen | dict.fromkeys(new, label)


def _stored_labels(file: TrialFile, key: str) -> list[str]:
    labels: list[str] = []
    while (record := file.read(f"{key}/label {len(labels)}")) is not None:
        labels.append(record[0])
    return labels


def _is_repeated(stored: Witness, run: Callable[[], Witness]) -> bool:
    """Return whether new runs are as near to the stored one as they are to each other."""
    runs: list[Witness] = []
    while len(runs) < _MOST_RUNS:
        runs.append(run())
        distance = min(map(stored.distance, runs))
        if math.isinf(distance):
            return False
        spreads = (one.distance(other) for one, other in combinations(runs, 2))
        spread = max(filter(math.isfinite, spreads), default=0.0)
        slack = stored.slack + runs[-1].slack + _ROUNDING * abs(stored.loss)
        if distance <= slack + _SPREADS * spread:
            return True
    return False
