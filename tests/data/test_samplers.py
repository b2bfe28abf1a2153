"""imbalanced-learn's Pipeline shares its steps and its sizes, and scores as in GridSearchCV."""

import numpy as np
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline
from imblearn.under_sampling import RandomUnderSampler
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.support.fakes import record_calls, whole_table

X, y = make_classification(400, 6, weights=[0.85], random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [SMOTE(random_state=0), RandomUnderSampler(random_state=0)])
@pytest.mark.parametrize(
    ("last", "name", "values", "solver"),
    [
        (XGBClassifier(max_depth=2, n_jobs=1), "n_estimators", [5, 40], "boosting"),
        (RandomForestClassifier(random_state=0), "n_estimators", [3, 9], "shared"),
        (KNeighborsClassifier(), "n_neighbors", [1, 5], "fit"),
        (SGDClassifier(random_state=0), "alpha", [0.01, 1], "fit"),
    ],
)
def test_the_table_is_grid_searchs(sampler, last, name, values, solver):
    pipeline = make_pipeline(StandardScaler(), sampler, last)
    grid = {f"{pipeline.steps[-1][0]}__{name}": values}
    assert whole_table(pipeline, grid, X, y, scoring="roc_auc") == {solver}
    whole_table(pipeline, grid, X, y, return_train_score=True)


def test_the_sampler_runs_once_a_split_and_the_winner_is_its_pipeline(monkeypatch):
    calls = record_calls(monkeypatch, SMOTE, "fit_resample")
    pipeline = make_pipeline(SMOTE(random_state=0), LogisticRegression())
    grid = {"logisticregression__C": [0.1, 1, 10]}
    selector = FCFTModelSelector(pipeline, grid, epsilon=0, refit=False)
    winner = selector.fit(X, y, X_val=X, y_val=y).best_estimator_
    assert len(calls) == 1
    own = pipeline.set_params(**selector.best_params_).fit(X, y)
    assert type(winner) is type(own)
    np.testing.assert_array_equal(winner.predict_proba(X), own.predict_proba(X))


def test_weights_do_not_get_past_a_sampler_any_more_than_in_grid_search():
    search = FCFTGridSearchCV(make_pipeline(SMOTE(), LogisticRegression()), {}, error_score="raise")
    with pytest.raises(ValueError, match="sample_weight"):
        search.fit(X, y, logisticregression__sample_weight=np.ones(len(y)))
