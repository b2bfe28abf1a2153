"""The one test by which a candidate is ruled out."""

from typing import Any

from sk_fcft._procedure.schedule import TIE_SHARE


def cannot_win(deficit: Any, reach: Any, epsilon: float) -> Any:
    """Return whether a candidate cannot end over `epsilon` ahead of the leader.

    `deficit` is how far its loss is above the leader's, and `reach` is how much of that it may
    still make up. They are numbers or arrays. A NaN rules nothing out.

    >>> cannot_win(0.02, 0.025, epsilon=0.01), cannot_win(0.02, 0.035, epsilon=0.01)
    (True, False)
    """
    return deficit >= reach - epsilon


def cannot_tie(deficit: Any, reach: Any, epsilon: float) -> Any:
    """Return whether a candidate cannot even end close enough to the leader to be tied with it."""
    return cannot_win(deficit, reach, -TIE_SHARE * epsilon)
