"""Which rows a streamed model is given, in what order, and how often a block is read."""

from collections import Counter

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import accuracy_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.stream.plain import (
    Remembering,
    in_blocks,
    reordered_at_every_read,
    streaming,
    table,
    watched,
)


@pytest.mark.parametrize("n_blocks", [1, 5, 30])
@pytest.mark.parametrize("n_passes", [1, 2])
def test_each_row_either_trains_once_a_pass_or_validates(n_blocks, n_passes):
    X, y = table(3000)
    selector = streaming([Remembering()], refit=False, n_passes=n_passes, epsilon=0)
    seen = selector.fit(*in_blocks(X, y, n_blocks=n_blocks)).best_estimator_.seen
    numbers = np.rint(seen[:, 0] * 3000).astype(int)
    np.testing.assert_array_equal(seen, X[numbers])
    assert Counter(np.bincount(numbers, minlength=3000).tolist()) == {0: 600, n_passes: 2400}
    held_out = np.setdiff1d(np.arange(3000), numbers)
    assert selector.best_score_ == pytest.approx(accuracy_score(y[held_out], X[held_out, 1] > 0))
    assert selector.guarantee_.n_validation_samples == 600
    assert (selector.guarantee_.met, selector.guarantee_.basis) == (True, "proved")
    assert abs(np.corrcoef(numbers[:2400], np.arange(2400))[0, 1]) < 0.9


@pytest.mark.slow
def test_the_refit_and_the_steps_end_as_a_fit_on_all_the_rows():
    X, y = table(3000)
    weights = np.random.default_rng(0).uniform(0, 2, len(y)) * (np.arange(len(y)) >= 100)
    *data, in_dask = in_blocks(X, y, weights)
    bayes = streaming([GaussianNB(var_smoothing=0)]).fit(*data).best_estimator_
    np.testing.assert_allclose(bayes.theta_, GaussianNB().fit(X, y).theta_)
    pipeline = make_pipeline(StandardScaler(), Remembering())
    scaler, last = streaming([pipeline], n_passes=2).fit(*data).best_estimator_
    np.testing.assert_allclose(scaler.scale_, X.std(axis=0))
    assert (scaler.n_samples_seen_, len(last.seen)) == (3000, 2 * 2400 + 600)

    selector = streaming([Remembering()], refit=False, epsilon=0)
    calls = selector.fit(*data, sample_weight=in_dask).best_estimator_.calls_
    for rows, _, own in calls:
        np.testing.assert_array_equal(own, weights[np.rint(rows[:, 0] * 3000).astype(int)])
        assert own.any()
    rest = ~np.isin(X[:, 0], selector.best_estimator_.seen[:, 0])
    expected = accuracy_score(y[rest], X[rest, 1] > 0, sample_weight=weights[rest])
    assert selector.best_score_ == pytest.approx(expected)


def test_a_training_block_is_read_once_for_all_the_candidates():
    (X, y), reads = table(), Counter()
    selector = streaming(SGDClassifier(), {"alpha": [1e-3, 2e-3, 3e-3]}, epsilon=0)
    selector.fit(watched(X, 40, lambda number: reads.update([number])), y)
    # A validation block is read for the learning curves, for the scores and for the refit.
    assert Counter(reads.values()) == {1: 32, 3: 8}


def test_rows_that_are_sorted_by_class_are_mixed_in_every_batch(monkeypatch):
    X, y = table()
    data = in_blocks(X[np.argsort(y)], np.sort(y), n_blocks=40)
    calls = streaming([Remembering()], refit=False).fit(*data).best_estimator_.calls_
    assert all(0.25 < classes.mean() < 0.75 for _, classes, _ in calls)
    monkeypatch.setattr("sk_fcft._stream.batches._MOST_BYTES", 1000)
    with pytest.warns(UserWarning, match="sorted by y, and the blocks are too large"):
        streaming([Remembering()]).fit(*data)


def test_a_batch_of_sorted_rows_has_each_of_many_classes(monkeypatch):
    X, y = table()[0], np.repeat(np.arange(20), 600)
    data = in_blocks(X, y, n_blocks=130)
    calls = streaming([Remembering()], refit=False).fit(*data).best_estimator_.calls_
    assert min(len(set(classes)) for _, classes, _ in calls) >= 17
    monkeypatch.setattr("sk_fcft._stream.batches._MOST_BYTES", X.nbytes // 130 * 10)
    with pytest.warns(UserWarning, match="sorted by y, and the blocks are too large"):
        streaming([Remembering()]).fit(*data)


@pytest.mark.parametrize("as_arrays", [False, True])
def test_no_row_both_trains_and_validates_though_blocks_come_in_any_order(as_arrays):
    def scorer(model, X, y):
        scored.update(np.asarray(X)[:, 0])
        return 1.0

    frame, scored = reordered_at_every_read(*table(1000), n_blocks=5), set()
    selector = streaming([Remembering()], scoring=scorer, refit=False)
    X, y = frame[list("abcde")], frame["y"]
    if as_arrays:
        rows = frame.to_dask_array([200] * 5)
        X, y = rows[:, :5], rows[:, 5]
    trained = set(selector.fit(X, y).best_estimator_.seen[:, 0])
    assert (len(trained), len(scored), len(trained | scored)) == (800, 200, 1000)


def test_labels_in_memory_may_be_strings_and_a_weight_one_number():
    X, y = table(600)
    labels, (blocks,) = pd.Series(np.array(["no", "yes"])[y], dtype=object), in_blocks(X)
    selector = streaming([GaussianNB()]).fit(blocks, labels, sample_weight=2.0)
    np.testing.assert_array_equal(selector.best_estimator_.class_count_, 2 * np.bincount(y))
    assert selector.score(blocks, labels) == pytest.approx(selector.score(X, labels))


@pytest.mark.parametrize("n_blocks", [None, 3])
def test_given_validation_rows_are_scored_and_never_trained_on(n_blocks):
    (X, y), (X_val, y_val) = table(3000), table(500, seed=1)
    given = in_blocks(X_val, y_val, n_blocks=n_blocks) if n_blocks else (X_val, y_val)
    selector = streaming([Remembering()]).fit(*in_blocks(X, y), X_val=given[0], y_val=given[1])
    np.testing.assert_array_equal(np.sort(selector.best_estimator_.seen[:, 0]), X[:, 0])
    assert selector.best_score_ == pytest.approx(accuracy_score(y_val, X_val[:, 1] > 0))
    assert selector.guarantee_.n_validation_samples == 500


@pytest.mark.slow
def test_parquet_with_an_empty_partition_and_named_classes(tmp_path):
    X, y = table(4000)
    frame = pd.DataFrame(X, columns=list("abcde")).assign(label=np.array(["no", "yes"])[y])
    dd.from_pandas(frame, npartitions=20).to_parquet(tmp_path)
    stored = dd.read_parquet(tmp_path)
    stored, frame = stored[stored["a"] > 0.1], frame[frame["a"] > 0.1]
    selector = streaming([GaussianNB()]).fit(stored[list("bcde")], stored["label"])
    expected = GaussianNB().fit(frame[list("bcde")], frame["label"])
    np.testing.assert_allclose(selector.best_estimator_.theta_, expected.theta_)
    assert selector.feature_names_in_.tolist() == list("bcde")
    assert selector.best_estimator_.feature_names_in_.tolist() == list("bcde")
    found = selector.predict(stored[list("bcde")]).compute()
    np.testing.assert_array_equal(found, expected.predict(frame[list("bcde")]))


def test_arrays_are_brought_to_the_same_blocks_of_whole_rows():
    X, y = table(3000)
    selector = streaming([GaussianNB()]).fit(da.from_array(X, (100, 2)), da.from_array(y, 700))
    np.testing.assert_allclose(selector.best_estimator_.theta_, GaussianNB().fit(X, y).theta_)
    with pytest.raises(ValueError, match="y has length 2999"):
        selector.fit(da.from_array(X, 100), y[1:])
    with pytest.raises(ValueError, match="the same 4 blocks as X"):
        selector.fit(dd.from_pandas(pd.DataFrame(X), npartitions=4), y)


def test_blocks_of_two_rows_still_give_validation_rows():
    selector = streaming([Remembering()]).fit(*in_blocks(*table(36), n_blocks=18))
    assert 3 <= selector.guarantee_.n_validation_samples <= 12


@pytest.mark.filterwarnings("ignore::sk_fcft.GuaranteeWarning")
def test_a_candidate_that_writes_to_its_rows_does_not_harm_the_others():
    selector = streaming([Remembering(), Remembering(), GaussianNB(), Remembering()])
    for index in range(4):
        selector.set_params(refit=lambda results, index=index: index)
        winner = selector.fit(*in_blocks(*table(400), n_blocks=2)).best_estimator_
        assert np.isfinite(winner.theta_ if index == 2 else winner.seen).all()
