"""A fast path declines a release of another library, or a parameter, that it has not met."""

import functools
import inspect
import re
import tomllib
from pathlib import Path

import lightgbm
import pytest
import xgboost

from sk_fcft import FCFTModelSelector
from sk_fcft._families.releases import OLDEST

BOOSTERS = [
    (xgboost, xgboost.XGBClassifier(n_jobs=1)),
    (lightgbm, lightgbm.LGBMClassifier(verbose=-1)),
]


def solvers_and_summary(estimator, data):
    selector = FCFTModelSelector(estimator, {"n_estimators": [5, 40]}).fit(*data)
    return set(selector.pruning_history_["solver"]), " ".join(selector.summary().split())


def test_the_oldest_releases_are_the_lower_bounds_that_are_tested():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    extras = str(project["project"]["optional-dependencies"])
    assert OLDEST.items() <= set(re.findall(r"(\w+)>=([\d.]+)", extras))


@pytest.mark.parametrize(("library", "booster"), BOOSTERS, ids=["xgboost", "lightgbm"])
def test_an_older_release_gets_its_own_fit(library, booster, binary, monkeypatch):
    assert solvers_and_summary(booster, binary)[0] == {"boosting"}
    monkeypatch.setattr(library, "__version__", "1.7.6")
    solvers, summary = solvers_and_summary(booster, binary)
    assert solvers == {"fit"}
    assert f"Upgrade {library.__name__} from 1.7.6" in summary


@pytest.mark.parametrize(("value", "solver"), [(0, "boosting"), (1, "fit")])
def test_a_new_parameter_gets_its_own_fit_once_it_is_set(value, solver, binary, monkeypatch):
    constructor = lightgbm.LGBMClassifier.__init__

    @functools.wraps(constructor)
    def later(self, *, max_bin_by_round=0, **params):
        constructor(self, **params)
        self.max_bin_by_round = max_bin_by_round

    signature = inspect.signature(constructor)
    *named, keywords = signature.parameters.values()
    new = inspect.Parameter("max_bin_by_round", inspect.Parameter.KEYWORD_ONLY, default=0)
    later.__signature__ = signature.replace(parameters=[*named, new, keywords])
    monkeypatch.setattr(lightgbm.LGBMClassifier, "__init__", later)
    booster = lightgbm.LGBMClassifier(verbose=-1, max_bin_by_round=value)
    solvers, summary = solvers_and_summary(booster, binary)
    assert solvers == {solver}
    assert ("parameter max_bin_by_round" in summary) == (solver == "fit")
