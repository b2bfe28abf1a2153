"""Find the parameters to plot against, and put their values in order."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.naming import short_value
from sk_fcft._procedure.schedule import is_number

Points = Sequence[dict[str, Any]]


def choose_parameters(params: Points, given: Sequence[str] | None, count: int) -> list[str]:
    """Check `count` names, which may lack their step's. By default, those with the most values."""
    sizes = _count_values(params)
    if not sizes:
        raise ValueError("No parameter sets these candidates apart, so there is none to plot.")
    names = sorted(sizes, key=sizes.__getitem__, reverse=True)[:count] if given is None else []
    for name in given or ():
        matches = [name] if name in sizes else [key for key in sizes if key.endswith(f"__{name}")]
        if len(matches) != 1:
            raise ValueError(f"param_name must be one of {list(sizes)}; got {name!r}.")
        names += matches
    if len(set(names)) != count or not any(set(names) <= set(point) for point in params):
        raise ValueError(f"This plot takes {count} parameter(s) of one grid; got {names}.")
    return names


def other_names(params: Points, names: Sequence[str]) -> list[str]:
    """List the parameters that vary, besides these."""
    return [name for name, size in _count_values(params).items() if size > 1 and name not in names]


def levels_of(params: Points, indices: Iterable[int], name: str) -> tuple[list[int], list[str]]:
    """Return the place of each candidate's value among the distinct ones, and their labels.

    Numbers come first, in order, and anything else as it was listed.
    """
    values = [params[index].get(name, "") for index in indices]
    distinct = {fingerprint(value): value for value in values}
    ordered = sorted(distinct, key=lambda k: (0, distinct[k]) if is_number(distinct[k]) else (1, 0))
    places = {key: place for place, key in enumerate(ordered)}
    return [places[fingerprint(v)] for v in values], [short_value(distinct[k]) for k in ordered]


def _count_values(params: Points) -> dict[str, int]:
    values: dict[str, set[Hashable]] = defaultdict(set)
    for point in params:
        for name, value in point.items():
            values[name].add(fingerprint(value))
    return {name: len(own) for name, own in values.items()}
