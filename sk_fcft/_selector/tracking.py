"""Have MLflow's autologging record a search as one run, and not each fit as a run of its own.

MLflow patches the `fit` of scikit-learn's classes only. Left alone, it would take the first
candidate's `fit` for the user's. It is never imported here unless the user has imported it.
"""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd

_FLAVOR = "sklearn"
_searches: list[Any] = []


@contextmanager
def autologged(search: Any, X: Any, y: Any) -> Iterator[None]:
    """Turn autologging off while a search fits, and then log its outcome, if it was on."""
    autologging = sys.modules.get("mlflow.utils.autologging_utils")
    if autologging is None or _searches or autologging.autologging_is_disabled(_FLAVOR):
        yield
        return
    frames = traceback.walk_stack(None)
    # As a step of an estimator that MLflow is logging already, a search is part of that run.
    if any(frame.f_globals.get("__name__") == "mlflow.sklearn" for frame, _ in frames):
        yield
        return
    mlflow = import_module("mlflow")
    option = partial(autologging.get_autologging_config, _FLAVOR)
    is_logged = not (mlflow.active_run() and option("exclusive"))
    own_run = is_logged and not mlflow.active_run()
    tags = {"mlflow.autologging": _FLAVOR, **(option("extra_tags") or {})}
    _searches.append(search)
    try:
        with (
            autologging.disable_autologging(),
            mlflow.start_run(tags=tags) if own_run else nullcontext(),
        ):
            yield
            try:
                if is_logged:
                    _log(mlflow, option, search, X=X, y=y)
            except Exception as error:  # A tracking server that is down must not cost the search.
                warnings.warn(f"MLflow could not record the search: {error}", stacklevel=2)
    finally:
        _searches.pop()


def _log(mlflow: Any, option: Any, search: Any, X: Any, y: Any) -> None:
    kind = type(search)
    mlflow.set_tags(
        {"estimator_name": kind.__name__, "estimator_class": f"{kind.__module__}.{kind.__name__}"}
    )
    best = {f"best_{name}": value for name, value in getattr(search, "best_params_", {}).items()}
    mlflow.log_params({**search.get_params(deep=False), **best})
    if hasattr(search, "best_score_"):
        mlflow.log_metric("best_cv_score", search.best_score_)
    mlflow.log_text(pd.DataFrame(search.cv_results_).to_csv(index=False), "cv_results.csv")
    mlflow.log_text(search.summary(), "summary.txt")
    if not hasattr(search, "best_estimator_"):
        return
    mlflow.log_metric("training_score", search.score(X, y))
    if option("log_models", True):
        log_model = partial(
            mlflow.sklearn.log_model,
            serialization_format=option("serialization_format", "cloudpickle"),
        )
        log_model(search.best_estimator_, name="best_estimator")
        log_model(search, name="model", registered_model_name=option("registered_model_name"))
