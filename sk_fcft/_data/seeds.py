"""Make unseeded candidates repeatable, without making their parts any more alike than they were."""

import multiprocessing
import random
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from sk_fcft._data.fingerprint import is_estimator

MOST_SEED = 2**31 - 1
# In these libraries None stands for a fixed seed, so another would give another model.
_SEEDED_BY_DEFAULT = ("catboost", "lightgbm", "xgboost")
_KERAS_GENERATOR = "global_seed_generator"


def seed_unseeded(estimator: Any, seed: int) -> tuple[str, ...]:
    """Set each `random_state` that is None: the estimator's own to `seed`, and its parts' apart.

    A part's seed follows from its parameter's name. Results then depend neither on `n_jobs` nor on
    the order of the candidates, and equal pipeline prefixes stay equal. Give the parameters' names.
    """
    params = estimator.get_params()
    parts = {"": estimator, **{name: part for name, part in params.items() if is_estimator(part)}}
    names = []
    for name, value in params.items():
        path, _, ending = name.rpartition("__")
        if ending != "random_state" or value is not None or not _takes_a_seed(parts.get(path)):
            continue
        owners = [part for key, part in parts.items() if path.startswith(f"{key}__")]
        if not path or all(map(_uses_parts_once, [estimator, *owners])):
            own = zlib.crc32(name.encode(), seed) % MOST_SEED if path else seed
            # The whole's `set_params` would list the parameters of every part once more.
            owner, key = (parts[path], ending) if path in parts else (estimator, name)
            owner.set_params(**{key: own})
            names.append(name)
    return tuple(names)


def _takes_a_seed(part: Any) -> bool:
    """Leave out what has a default seed, or may hand one to a KFold that does not shuffle."""
    if any(kind.__module__.partition(".")[0] in _SEEDED_BY_DEFAULT for kind in type(part).__mro__):
        return False
    return getattr(part, "shuffle", None) is not False or hasattr(part, "max_iter")


def _uses_parts_once(owner: Any) -> bool:
    """Leave out wrappers that are not known: one may average many clones of its part."""
    return isinstance(owner, Pipeline) or type(owner).__module__.startswith("sklearn.")


@contextmanager
def seeded(*entropy: int) -> Iterator[None]:
    """Seed the global generators for a while: no parameter reaches those.

    Threads of the user's own process share them, so there they are left alone.
    """
    is_worker = multiprocessing.parent_process() is not None
    if not is_worker and threading.current_thread() is not threading.main_thread():
        yield
        return
    seed = zlib.crc32(repr(entropy).encode())
    with keeping_generators():
        random.seed(seed)  # Keras draws the seeds of its layers from this one.
        np.random.seed(seed)  # noqa: NPY002
        if (torch := sys.modules.get("torch")) is not None:
            torch.default_generator.manual_seed(seed)
            if torch.cuda.is_available():
                torch.cuda.manual_seed_all(seed)
        yield


@contextmanager
def keeping_generators() -> Iterator[None]:
    """Put the global generators of Python, numpy, PyTorch and Keras back as they were."""
    with ExitStack() as restoring:
        restoring.callback(random.setstate, random.getstate())
        restoring.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if (torch := sys.modules.get("torch")) is not None:
            restoring.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                restoring.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
            elif torch.cuda.is_available():  # Reading the states would start CUDA.
                restoring.callback(torch.cuda.manual_seed_all, torch.initial_seed())
        # Keras has no public way to set its generator aside. It seeds a new one from Python's.
        if (state := sys.modules.get("keras.src.backend.common.global_state")) is not None:
            generator = state.get_global_attribute(_KERAS_GENERATOR)
            restoring.callback(state.set_global_attribute, _KERAS_GENERATOR, generator)
            state.set_global_attribute(_KERAS_GENERATOR, None)
        yield
