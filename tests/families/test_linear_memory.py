import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, SGDRegressor

from sk_fcft import FCFTModelSelector
from sk_fcft._families.linear import memory, trainer
from tests.support.fakes import ALPHAS, logistic, peak_bytes


@pytest.mark.slow
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_memory_mapped_X_is_never_copied(tmp_path, order):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "X.npy", np.asarray(rng.normal(size=(60_000, 150)), order=order))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    selector = FCFTModelSelector(logistic(), ALPHAS, solver="batched", random_state=0)
    assert peak_bytes(lambda: selector.fit(X, X[:, 0] + rng.normal(size=len(X)) > 0)) < X.nbytes / 3
    assert selector.best_score_ > 0.73


@pytest.mark.parametrize("n_columns", [200, 2**20])
def test_csr_is_never_densified(n_columns):
    rng, n_rows = np.random.default_rng(0), 60_000 if n_columns == 200 else 3000
    columns = rng.integers(n_columns, size=3 * n_rows)
    X = sparse.csr_array(
        (np.ones(3 * n_rows), columns, np.arange(0, 3 * n_rows + 1, 3)), (n_rows, n_columns)
    )
    selector = FCFTModelSelector(SGDRegressor(), ALPHAS, solver="batched", random_state=0)
    assert peak_bytes(lambda: selector.fit(X, X @ rng.normal(size=n_columns))) < 45e6
    assert selector.best_estimator_.coef_.shape == (n_columns,)


def test_solving_in_groups_selects_the_same(monkeypatch, multiclass):
    selector = FCFTModelSelector(
        logistic(), ALPHAS, solver="batched", scoring="neg_log_loss", random_state=0
    )
    together = selector.fit(*multiclass).best_estimator_
    monkeypatch.setattr(trainer, "WORKING_BYTES", 1)
    grouped = selector.fit(*multiclass).best_estimator_
    assert selector.guarantee_.met
    np.testing.assert_allclose(grouped.coef_, together.coef_, atol=1e-4)


def test_a_request_that_cannot_fit_is_refused(monkeypatch, binary):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1000)
    with pytest.raises(MemoryError, match="fewer candidates"):
        FCFTModelSelector(logistic(), ALPHAS, solver="batched").fit(*binary)


def test_under_auto_the_own_fits_are_run_instead(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1000)
    X = np.random.default_rng(0).normal(size=(12_000, 8))
    selector = FCFTModelSelector(LogisticRegression(), {"C": [0.1, 1]}).fit(X, X[:, 0] > 0)
    assert set(selector.pruning_history_["solver"]) == {"fit"}
