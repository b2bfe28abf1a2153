"""How a fast path says that its candidates are better left to their own `fit`."""


class DeclinedError(Exception):
    """A deliberate refusal. Any other exception from a fast path is a fault, and is reported."""


class NumericalError(DeclinedError):
    """A solver has overflowed, or cannot reach the minimum in floating point."""
