"""Try a score that the user did not ask for, without troubling them with its complaints."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """Leave the block at an exception, and hide its warnings where that is safe."""
    # The filters are the whole process's, so threads that set them could restore them out of order.
    alone = threading.current_thread() is threading.main_thread()
    hidden = warnings.catch_warnings(action="ignore") if alone else nullcontext()
    with hidden, np.errstate(all="ignore"), suppress(Exception):
        yield
