"""Let Ctrl-C through estimators that swallow it."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_MLP_NOTICE = "Training interrupted by user"


@contextmanager
def surfacing_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt after a block that caught one and carried on.

    scikit-learn's networks return with a warning, and skorch's without a word. Either would pass
    for a model that was trained to its end.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    listening = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if listening:
        signal.signal(signal.SIGINT, note)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", _MLP_NOTICE, UserWarning)
            yield
    except UserWarning as warning:
        if not str(warning).startswith(_MLP_NOTICE):
            raise
        interrupted = True
    finally:
        if listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted:
        raise KeyboardInterrupt
