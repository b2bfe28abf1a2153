"""Do work that the user did not ask for, without troubling them with its complaints."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

# What a metric raises where it is undefined.
UNDEFINED = (ArithmeticError, ValueError)


@contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    """Hide a block's warnings of one kind, where that is safe."""
    # The filters are the whole process's, so threads that set them could restore them out of order.
    alone = threading.current_thread() is threading.main_thread()
    with warnings.catch_warnings(action="ignore", category=category) if alone else nullcontext():
        yield


@contextmanager
def quietly(*expected: type[Exception]) -> Iterator[None]:
    """Leave the block at an `expected` exception, by default any, and hide its warnings."""
    with ignoring(Warning), np.errstate(all="ignore"), suppress(*expected or [Exception]):
        yield
