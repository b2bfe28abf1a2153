"""Notice a winner at the end of a numeric range, where the score is still rising."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number
from sk_fcft._selector.plots.parameters import other_names

# Parameters whose names have these in them are shares, which end at 1.
_SHARES = "ratio", "fraction", "sample", "features"


def rising_edges(
    params: Sequence[dict[str, Any]], scores: Floats, winner: int, least_gain: float
) -> Iterator[str]:
    """Return a sentence for each parameter whose range seems to stop too soon.

    The score must rise over its last three values, and by more than `least_gain` to the last.
    Candidates that are not to be compared with the winner have a score of NaN.
    """
    for name, best in params[winner].items():
        rivals = [index for index, point in enumerate(params) if name in point]
        rivals = [index for index in rivals if not np.isnan(scores[index])]
        values = [params[index][name] for index in rivals]
        levels = sorted(set(values)) if all(map(is_number, values)) else []
        if len(levels) < 3 or best not in (levels[0], levels[-1]):
            continue
        is_largest = best == levels[-1]
        beside, further = levels[-2:-4:-1] if is_largest else levels[1:3]
        neighbours = [index for index in rivals if params[index][name] == beside]
        # In a random search the neighbours differ in other ways too, which may explain the gain.
        if all(other_names([params[winner], params[index]], [name]) for index in neighbours):
            continue
        theirs = scores[neighbours].max()
        before = max(scores[index] for index in rivals if params[index][name] == further)
        is_rising = before < theirs < scores[winner] - least_gain
        if is_rising and not _is_limit(name, best, is_largest):
            end, direction = ("largest", "larger") if is_largest else ("smallest", "smaller")
            yield (
                f"{name}={best:.4g} is the {end} value that was tried, and the score is still "
                f"rising there (from about {theirs:.4g} at {beside:.4g}). Try {direction} values."
            )


def _is_limit(name: str, value: Any, is_largest: bool) -> bool:
    """Return whether a parameter can probably go no further."""
    if is_largest:
        return bool(value == 1 and any(word in name.rpartition("__")[2] for word in _SHARES))
    least = 2 if name.endswith("min_samples_split") else 1
    return bool(value == 0 or (isinstance(value, Integral) and value == least and name[-1] != "C"))
