"""The version of what users pickle."""

from typing import Any

FORMAT_VERSION = 1
_KEY = "sk_fcft_format"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Add the format version to an object's state."""
    return {**state, _KEY: FORMAT_VERSION}


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a stored state to the present format. A new format adds its migration here."""
    state = dict(state)
    if (version := state.pop(_KEY)) > FORMAT_VERSION:
        raise ValueError(
            f"This object was stored in format {version} by a newer sk_fcft; this one reads up to "
            f"format {FORMAT_VERSION}. Upgrade sk_fcft to open it."
        )
    return state
