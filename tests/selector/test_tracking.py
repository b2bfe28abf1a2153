"""Under MLflow's autologging, a search is one run that records its winner."""

import os

import numpy as np
import pytest
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
mlflow = pytest.importorskip("mlflow")
SEARCH = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 4]}


@pytest.fixture
def runs(tmp_path_factory, request, monkeypatch):
    """Turn autologging on, and give the means to list the runs that are no other's children."""
    folder = tmp_path_factory.getbasetemp()
    mlflow.set_tracking_uri(f"sqlite:///{folder / 'mlflow.db'}")
    mlflow.create_experiment(request.node.name, (folder / "artifacts").as_uri())
    mlflow.set_experiment(request.node.name)
    # Finding a model's requirements starts another interpreter.
    monkeypatch.setattr(mlflow.models, "infer_pip_requirements", lambda *args, **kwargs: [])
    mlflow.sklearn.autolog()
    yield lambda: [
        run
        for run in mlflow.search_runs(output_format="list")
        if "mlflow.parentRunId" not in run.data.tags
    ]
    mlflow.sklearn.autolog(disable=True)


@pytest.mark.parametrize("kind", [FCFTGridSearchCV, FCFTModelSelector])
def test_one_run_records_what_it_records_for_grid_search(runs, binary, kind):
    GridSearchCV(*SEARCH, cv=3).fit(*binary)
    search = kind(*SEARCH, cv=3).fit(*binary)
    ours, theirs = runs()
    assert ours.data.params["best_max_depth"] == theirs.data.params["best_max_depth"] == "4"
    assert "max_depth" not in ours.data.params
    for name in ("best_cv_score", "training_score"):
        assert ours.data.metrics[name] == pytest.approx(theirs.data.metrics[name])
    assert (ours.data.tags["estimator_name"], ours.info.status) == (kind.__name__, "FINISHED")
    for name in ("model", "best_estimator"):
        model = mlflow.sklearn.load_model(f"runs:/{ours.info.run_id}/{name}")
        np.testing.assert_array_equal(model.predict(binary[0]), search.predict(binary[0]))


def test_the_users_own_run_is_used_and_a_batched_solvers_template_is_not_logged(runs, binary):
    with mlflow.start_run():
        search = FCFTModelSelector(SGDClassifier(), {"alpha": [1e3, 0.01]}).fit(*binary)
        assert mlflow.active_run()
    (run,) = runs()
    assert run.data.params["best_alpha"] == "0.01"
    assert run.data.metrics["best_cv_score"] == search.best_score_


def test_inside_a_pipeline_the_run_is_the_pipelines(runs, binary):
    make_pipeline(FCFTGridSearchCV(*SEARCH)).fit(*binary)
    (run,) = runs()
    assert run.data.tags["estimator_name"] == "Pipeline"
    assert "best_max_depth" not in run.data.params
