"""Give a fit its split's validation rows, and refit for the steps that the splits have found."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sk_fcft._families.early_stopping.arguments import ArgumentsStopping
from sk_fcft._families.early_stopping.base import EarlyStopping
from sk_fcft._families.early_stopping.catboost import CatBoostStopping
from sk_fcft._families.early_stopping.keras import KerasStopping
from sk_fcft._families.early_stopping.lightgbm import LightGBMStopping
from sk_fcft._families.early_stopping.skorch import SkorchStopping
from sk_fcft._families.early_stopping.xgboost import XGBoostStopping

_LIBRARIES = (
    ArgumentsStopping(),
    XGBoostStopping(),
    LightGBMStopping(),
    CatBoostStopping(),
    SkorchStopping(),
    KerasStopping(),
)
# How XGBoost, LightGBM and CatBoost say that they lack validation rows.
_COMPLAINTS = "at least 1 validation dataset", "at least one dataset and eval", "provide test set"


def early_stopping_of(estimator: Any) -> EarlyStopping | None:
    """Return the way in which a last step takes validation rows, if it takes any."""
    return next((library for library in _LIBRARIES if library.takes_rows(estimator)), None)


@contextmanager
def naming_remedy() -> Iterator[None]:
    """Add the remedy to the error of a fit that is to stop early, and has no rows to stop on."""
    try:
        yield
    except Exception as error:
        if any(complaint in str(error) for complaint in _COMPLAINTS):
            error.add_note(
                "To stop each fit early on its split's validation rows, give the search "
                "pass_validation=True."
            )
        raise
