"""Blocks that differ in their categories, their dtypes or their sizes."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import SGDClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sk_fcft import FCFTModelSelector
from tests.stream.plain import in_blocks, rows_trained, streaming, table

LEVELS = ["a rare one", "b", "c"]


class Codes(ClassifierMixin, BaseEstimator):
    """Keeps the dtypes that it meets, and predicts the code of each row's level."""

    def fit(self, X, y):
        raise AssertionError

    def partial_fit(self, X, y, classes):
        self.classes_ = classes
        own = tuple(X["level"].cat.categories), str(X["x"].dtype)
        self.dtypes_ = getattr(self, "dtypes_", set()) | {own}
        return self

    def predict(self, X):
        return X["level"].cat.codes.to_numpy()


def frame_of(parts):
    return dd.from_delayed(
        [dask.delayed(part) for part in parts], meta=parts[0][:0], verify_meta=False
    )


@pytest.fixture
def files(tmp_path):
    rng = np.random.default_rng(0)
    for number in range(64):
        level = pd.Series(rng.choice(LEVELS[number % 3 != 2 :], 40))
        level[0] = f"only in file {number}"
        frame = pd.DataFrame({"level": level.astype("category"), "x": 0.0, "y": level == "b"})
        frame.to_parquet(tmp_path / f"{number:02}.parquet")
    frame = dd.read_parquet(tmp_path)
    return frame[["level", "x"]], frame["y"].astype(int)


@pytest.mark.slow
def test_categorical_columns_survive_the_joining_of_blocks(files):
    one_hot = OneHotEncoder(categories=[LEVELS], handle_unknown="ignore")
    encoder = one_hot, make_column_selector(dtype_include="category")
    model = make_pipeline(make_column_transformer(encoder, remainder="drop"), SGDClassifier())
    assert streaming([model]).fit(*files).best_score_ == 1


@pytest.mark.slow
def test_a_code_has_one_meaning_in_every_batch_and_in_predictions(files):
    X, y = files
    gathered = X.compute()["level"]
    selector = streaming([Codes()]).fit(
        X, y, X_val=X.partitions[0].compute(), y_val=y.partitions[0]
    )
    assert selector.best_estimator_.dtypes_ == {(tuple(gathered.cat.categories), "float64")}
    np.testing.assert_array_equal(selector.predict(X).compute(), gathered.cat.codes)


def test_a_block_of_integers_is_given_the_floats_of_the_collection():
    parts = [
        pd.DataFrame({"level": pd.Categorical(["b"] * 20), "x": value, "y": [0, 1] * 10})
        for value in (0.5, 1, 2)
    ]
    frame = frame_of(parts)
    selector = streaming([Codes()]).fit(frame[["level", "x"]], frame["y"])
    assert selector.best_estimator_.dtypes_ == {(("b",), "float64")}


def in_sizes(sizes):
    X, y = table(sum(sizes))
    frame, ends = pd.DataFrame(X, columns=list("abcde")).assign(y=y), np.cumsum([0, *sizes])
    frame = frame_of([frame[start:end] for start, end in pairwise(ends)])
    return frame[list("abcde")], frame["y"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [[11_810] + [10] * 19, [3000] * 4 + [0] * 36, [200, 700] * 12],
    ids=["one large", "most are empty", "of two sizes"],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_hold_out_has_its_share_of_the_rows(sizes, seed):
    selector = streaming([SGDClassifier(alpha=0.01)], refit=False, random_state=seed)
    guarantee = selector.fit(*in_sizes(sizes)).guarantee_
    assert guarantee.n_validation_samples == pytest.approx(0.2 * sum(sizes), rel=0.15)
    assert guarantee.n_validation_samples + rows_trained(selector)[0] == sum(sizes)


@pytest.mark.slow
def test_parquet_files_of_like_size_are_held_out_whole(files):
    selector = streaming([Codes()], refit=False).fit(*files)
    by_rows = dask.__version__.startswith("2025.1.")  # It joins the blocks of y.
    assert selector.guarantee_.n_validation_samples == (512 if by_rows else 13 * 40)


def test_blocks_of_very_different_sizes_prune_nothing():
    selector = streaming(SGDClassifier(), {"alpha": [0.01, 100]}, refit=False)
    selector.fit(*in_sizes([11_810] + [10] * 19))
    assert len(set(rows_trained(selector))) == 1
    assert "Repartition" in str(selector.guarantee_)


def test_a_hold_out_without_rows_is_named_as_the_cause():
    with pytest.raises(ValueError, match="of 4 rows leaves none to validate on"):
        streaming([SGDClassifier()]).fit(*in_sizes([4] + [0] * 30))


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["accuracy", "roc_auc"])
def test_the_tolerance_on_new_data_is_near_that_of_a_search_in_memory(scoring):
    (X, y), (X_val, y_val) = table(6000), table(3000, seed=1)
    grid, settings = {"alpha": [0.01, 0.012]}, {"scoring": scoring, "epsilon": 1e-5}
    X_blocks, y_blocks = in_blocks(X_val, y_val, n_blocks=3)
    streamed = streaming(SGDClassifier(), grid, **settings)
    streamed.fit(*in_blocks(X, y), X_val=X_blocks, y_val=y_blocks)
    frozen = [
        FrozenEstimator(
            streaming([SGDClassifier(alpha=alpha)])
            .fit(*in_blocks(X, y), X_val=X_blocks, y_val=y_blocks)
            .best_estimator_
        )
        for alpha in grid["alpha"]
    ]
    in_memory = FCFTModelSelector(frozen, **settings).fit(X, y, X_val=X_val, y_val=y_val)
    lead = np.ptp(in_memory.cv_results_["mean_test_score"])
    ours, theirs = (each.guarantee_.generalization_epsilon + lead for each in (streamed, in_memory))
    assert theirs > lead + 2e-5
    assert ours == pytest.approx(theirs, rel=0.3)
