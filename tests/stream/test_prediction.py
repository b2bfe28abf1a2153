"""`predict` and `score` go by blocks, and give what they would on the gathered rows."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import MiniBatchKMeans
from sklearn.linear_model import SGDClassifier, SGDRegressor

from sk_fcft import FCFTModelSelector
from tests.stream.plain import in_blocks, reordered_at_every_read, streaming, table, watched


def test_predictions_are_lazy_and_have_the_shape_of_the_rows():
    (X, y), reads = table(600), []
    selector = streaming([SGDClassifier("log_loss")]).fit(*in_blocks(X, y, n_blocks=2))
    lazy = selector.predict_proba(watched(X, 6, reads.append))
    assert (reads, lazy.shape) == ([0], (600, 2))
    np.testing.assert_allclose(lazy.compute(), selector.predict_proba(X))


def test_a_transformer_without_y_gives_frames_for_frames():
    X = pd.DataFrame(table(600)[0], columns=list("abcde"))
    model, in_dask = MiniBatchKMeans(2).set_output(transform="pandas"), dd.from_pandas(X, 2)
    selector = streaming([model]).fit(in_dask)
    pd.testing.assert_frame_equal(selector.transform(in_dask).compute(), selector.transform(X))


@pytest.mark.parametrize("scoring", [None, "roc_auc", "f1", "r2", "neg_mean_squared_error"])
def test_a_score_is_that_of_all_the_rows_even_if_they_are_sorted(scoring, monkeypatch):
    X, y = table(600)
    model = SGDRegressor() if scoring in ("r2", "neg_mean_squared_error") else SGDClassifier()
    selector = FCFTModelSelector([model], scoring=scoring, solver="partial_fit").fit(X, y)
    X, y, weights = X[np.argsort(y)], np.sort(y), np.linspace(0, 1, 600)
    expected = selector.score(X, y, sample_weight=weights)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 1000)
    X, y, weights = in_blocks(X, y, weights, n_blocks=7)
    assert selector.score(X, y, sample_weight=weights) == pytest.approx(expected)
    assert isinstance(selector.predict(X), da.Array)


def test_a_score_pairs_each_row_with_its_target_though_blocks_come_in_any_order():
    X, y = table(600)
    frame = reordered_at_every_read(X, y, n_blocks=3)
    selector = streaming([SGDRegressor()]).fit(frame[list("abcde")], frame["y"])
    expected = selector.score(pd.DataFrame(X, columns=list("abcde")), y)
    assert selector.score(frame[list("abcde")], frame["y"]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="requires y"):
        selector.score(frame[list("abcde")])
