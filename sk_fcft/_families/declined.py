"""How a fast path says that it cannot train its candidates."""


class DeclinedError(Exception):
    """A deliberate refusal. Any other exception from a fast path is a fault, and is reported."""


class NumericalError(DeclinedError):
    """A solver has overflowed, or cannot reach the minimum in floating point."""


class ProtocolError(ValueError):
    """The user's `staged_fit` does not do what it must. That ends the search."""


class NoRoomError(MemoryError):
    """A solver that the user has asked for would not fit in memory. That ends the search."""
