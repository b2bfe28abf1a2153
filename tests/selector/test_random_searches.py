"""Random searches against GridSearchCV.

For a long run, set SK_FCFT_SEARCHES to their number and run `pytest -m ""`, since most are `slow`.
"""

import copy
import os
import re
import traceback
import warnings

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import is_regressor
from sklearn.model_selection import GridSearchCV
from sklearn.utils import indexable

from sk_fcft import FCFTModelSelector
from tests.selector.random_searches import Composer
from tests.support.fakes import OLDEST
from tests.support.seeds import seeds

OWN_FITS = ("fit", "shared")


def attempt(search, X, y, params):
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "sk_fcft's faster way to train raised")
        try:
            return search.fit(X, y, **params)
        except Exception as error:
            return error


def state(search):
    """Hash what the caller holds. Their own `repr` shows whether estimators were changed."""
    settings = search.settings
    fitted = [name for name in vars(settings["estimator"]) if name.endswith("_")]
    data = [
        np.asarray(each).tolist() if hasattr(each, "schema") else each
        for each in (search.X, search.y)
    ]
    return repr(data), joblib.hash(search.params), repr(settings["estimator"].get_params()), fitted


@pytest.mark.parametrize("seed", seeds(int(os.environ.get("SK_FCFT_SEARCHES", 120)), n_quick=24))
def test_the_same_scores_the_same_failures_and_nothing_changed(seed):
    composer = Composer(seed)
    with config_context(enable_metadata_routing=composer.routing):
        search = composer.search()
        if OLDEST:  # Its GridSearchCV keeps weights from scorers, and from a Pipeline's `score`.
            search.params.pop("sample_weight", None)
        twin, before, exact = copy.deepcopy(search), state(search), seed % 2 == 0
        with config_context(**search.config):
            theirs = attempt(GridSearchCV(**twin.settings), twin.X, twin.y, twin.params)
            selector = FCFTModelSelector(
                **search.settings, optimization="exact" if exact else "asymptotic"
            )
            ours = attempt(selector, search.X, search.y, search.params)
            assert state(search) == before
            if isinstance(theirs, Exception) or isinstance(ours, Exception):
                check_failure(ours, theirs, search, exact)
            else:
                check_results(ours, theirs, search, exact)


def deciding_scores(theirs, search):
    refit = search.settings.get("refit", True)
    metric = "score" if not theirs.multimetric_ else refit or "own"
    return np.array(
        [theirs.cv_results_[f"split{n}_test_{metric}"] for n in range(theirs.n_splits_)]
    ).T


def is_failure(scores, search):
    return ~np.isfinite(scores) | (scores == search.settings["error_score"])


def in_its_scorers(error):
    """GridSearchCV can trip while it sets up several scorers, before it calls any."""
    frames = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
    text = "".join(frames) + str(error.__cause__)
    return "_use_cache" in text or "_check_scorers_accept_sample_weight" in text


def cause_of(error):
    """Give the start of an error's message, or of the first of those that it lists."""
    listed = re.findall(r"^(?:\w+\.)*\w+(?:Error|Exception): (.+)$", str(error), re.MULTILINE)
    return [each[:30] for each in listed or [str(error).strip()]]


def check_failure(ours, theirs, search, exact):
    assert "sk_fcft's faster way to train raised" not in str(ours)
    if isinstance(ours, Exception) and isinstance(theirs, Exception):
        text = str(ours).replace("FCFTModelSelector", "GridSearchCV")
        causes = ["predict_proba"] if "needs predict_proba" in text else cause_of(theirs)
        is_same = any(cause in text and cause in str(theirs) for cause in causes)
        assert is_same or in_its_scorers(theirs), (ours, theirs)
    elif not isinstance(theirs, Exception):
        # Where no candidate has a score, GridSearchCV picks the first, and we raise.
        assert is_failure(deciding_scores(theirs, search), search).any(axis=1).all(), ours
    elif not isinstance(ours, Exception):
        # A fit that was skipped cannot raise, nor can the refit of a candidate that we never pick.
        skipped = not exact and search.settings["error_score"] == "raise"
        assert skipped or search.settings["error_score"] == -5.125 or in_its_scorers(theirs), theirs


def check_results(ours, theirs, search, exact):
    results, truth = ours.cv_results_, deciding_scores(theirs, search)
    assert set(results) - set(theirs.cv_results_) == {"name", "last_stage", "n_splits_run"}
    assert set(theirs.cv_results_) <= set(results)
    last = ours.pruning_history_.drop_duplicates("candidate", keep="last").sort_values("candidate")
    whole = (exact | last["solver"].isin(OWN_FITS) | (last["status"] == "selected")).to_numpy()
    complete = whole & (results["n_splits_run"] == ours.n_splits_)
    assert complete.all() or not exact
    # In single precision, the network loop's rounding reaches the scores.
    is_single = "partial_fit" in set(last["solver"]) and getattr(search.X, "dtype", 0) == np.float32
    atol = 4 * np.finfo(np.float32).eps if is_single else 1e-9
    for key, expected in theirs.cv_results_.items():
        if key.startswith(("split", "mean_t", "std_t")):
            ran = complete | (whole & ~np.isnan(results[key]) & key.startswith("split"))
            np.testing.assert_allclose(results[key][ran], expected[ran], 1e-6, atol, err_msg=key)

    failed = is_failure(truth, search).any(axis=1)
    assert ((last["status"] == "failed") == failed)[complete].all()
    assert ours.best_score_ == pytest.approx(truth[ours.best_index_].mean())
    if exact:
        assert ours.best_score_ >= truth[~failed].mean(axis=1).max() - ours.epsilon_ / 10 - 1e-9
    if ours.refit and ours.best_index_ == theirs.best_index_:
        X, X_twin = (copy.deepcopy(*indexable(search.X)) for _ in range(2))
        found, expected = ours.predict(X), theirs.predict(X_twin)
        if last["solver"].iloc[ours.best_index_] not in OWN_FITS and is_regressor(ours):
            # The network loop and the linear solvers reach the same model, but round differently.
            atol = 100 * np.finfo(expected.dtype).eps * np.abs(expected).max()
            assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
            np.testing.assert_allclose(found, expected, rtol=0, atol=atol)
        else:
            np.testing.assert_array_equal(found, expected)
