"""The version of what users pickle."""

from collections.abc import Callable, Mapping
from typing import Any

State = dict[str, Any]

FORMAT_VERSION = 6
_KEY = "sk_fcft_format"


def stamped(state: State) -> State:
    """Add the format version to an object's state."""
    return {**state, _KEY: FORMAT_VERSION}


def upgraded(
    state: State, migrations: Mapping[int, Callable[[State], None]] | None = None
) -> State:
    """Bring a stored state to the present format. Each migration takes it one further."""
    state = dict(state)
    if (version := state.pop(_KEY)) > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in format {version} by a newer sk_fcft; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade sk_fcft to open it."
        )
    for older in range(version, FORMAT_VERSION):
        if migrations and older in migrations:
            migrations[older](state)
    return state
