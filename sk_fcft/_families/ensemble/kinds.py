"""The kinds of ensemble that are known."""

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.ensemble.base import Booster, Ensemble
from sk_fcft._families.ensemble.boosting import GradientBoosting, HistogramBoosting
from sk_fcft._families.ensemble.catboost import CatBoost
from sk_fcft._families.ensemble.forests import Forest
from sk_fcft._families.ensemble.lightgbm import LightGBM
from sk_fcft._families.ensemble.xgboost import XGBoost

_BOOSTERS: list[type[Booster]] = [GradientBoosting, XGBoost, LightGBM, CatBoost]
_KINDS: list[type[Ensemble]] = [Forest, HistogramBoosting, *_BOOSTERS]


def kind_of(candidate: Candidate) -> type[Ensemble] | None:
    """Return the kind of a candidate's last step, if it is exactly one of the known types."""
    return next((kind for kind in _KINDS if kind.is_type_of(candidate.last)), None)


def booster_of(candidate: Candidate) -> type[Booster] | None:
    """Return the kind of a candidate's last step, if it is a known booster or a subclass of one."""
    return next((kind for kind in _BOOSTERS if isinstance(candidate.last, kind.types())), None)


def size_of(candidate: Candidate) -> int:
    """Count the members of a candidate of a known kind."""
    kind = kind_of(candidate)
    assert kind is not None
    return int(kind.size_of(candidate.last))
