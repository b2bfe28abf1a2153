"""What is gathered, what is streamed, and what is refused."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_extraction import FeatureHasher
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDClassifier, SGDRegressor
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.stream.plain import in_blocks, streaming, table, watched
from tests.support.fakes import assert_same_search


@pytest.fixture
def _little_memory(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 100_000)


@pytest.mark.parametrize("kind", [FCFTModelSelector, FCFTGridSearchCV])
def test_small_collections_are_gathered(kind):
    X, y = table(300)
    X, y = pd.DataFrame(X, columns=list("abcde")), pd.Series(y)
    search = kind(LogisticRegression(), {"C": [0.01, 1]}, cv=3, random_state=0)
    in_dask = [dd.from_pandas(each, npartitions=3) for each in (X, y)]
    assert_same_search(clone(search).fit(*in_dask), search.fit(X, y), X)
    assert type(search.predict(in_blocks(X.to_numpy())[0])) is np.ndarray


@pytest.mark.usefixtures("_little_memory")
def test_large_collections_are_streamed_or_refused():
    X, y = table(3000)
    data = in_blocks(X, y)
    assert set(FCFTModelSelector([GaussianNB()]).fit(*data).pruning_history_.solver) == {"streamed"}
    with pytest.raises(ValueError, match=r"cannot take cv; groups.*X_val"):
        FCFTModelSelector([GaussianNB()], cv=3).fit(*data, groups=y)
    with pytest.raises(ValueError, match=r"last__sample_weight.*Pass weights as sample_weight"):
        FCFTModelSelector([GaussianNB()]).fit(*data, last__sample_weight=y)
    with pytest.raises(ValueError, match="FCFTModelSelector can stream"):
        FCFTGridSearchCV(GaussianNB(), {}).fit(dd.from_pandas(pd.DataFrame(X), npartitions=3), y)
    with pytest.warns(UserWarning, match="Each fit will gather"):
        FCFTGridSearchCV(GaussianNB(), {}, cv=2).fit(*data)


@pytest.mark.slow
@pytest.mark.usefixtures("_little_memory")
@pytest.mark.parametrize(("end", "solver"), [(0.3, "streamed"), (0.14, "fit")])
def test_a_filtered_frame_is_measured_by_the_blocks_that_have_rows(end, solver):
    X, y = table(6000)
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcde")).assign(y=y), npartitions=50)
    frame = frame[frame["a"].between(0.1, end, inclusive="left")]
    selector = FCFTModelSelector([GaussianNB()]).fit(frame[list("abcde")], frame["y"])
    assert set(selector.pruning_history_.solver) == {solver}


def test_a_wrapped_estimator_knows_the_names_of_its_features():
    X, y = table(600)
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcde")).assign(y=y), npartitions=2)
    selector = streaming([OneVsRestClassifier(SGDClassifier())]).fit(frame[["b", "c"]], frame["y"])
    assert selector.best_estimator_.estimators_[0].feature_names_in_.tolist() == ["b", "c"]


def test_a_small_collection_with_cv_is_still_searched_in_memory():
    with pytest.warns(UserWarning, match="gathered instead"):
        assert streaming([GaussianNB()], cv=3).fit(*in_blocks(*table(300))).n_splits_ == 3


@pytest.mark.parametrize(
    ("candidate", "cause"),
    [
        (SVC(), "SVC has no partial_fit"),
        (make_pipeline(PCA(), SGDClassifier()), "the step PCA needs all the rows"),
        (make_pipeline(OneHotEncoder(), SGDClassifier()), "the step OneHotEncoder needs"),
        (
            make_pipeline(make_column_transformer((StandardScaler(), [0])), GaussianNB()),
            "StandardScaler learns from the rows, so it cannot be inside a ColumnTransformer",
        ),
        (SGDClassifier(early_stopping=True), "needs early_stopping=False"),
        (MLPClassifier(solver="lbfgs"), "needs solver='adam'"),
    ],
)
def test_what_cannot_be_streamed_is_refused_before_any_block_is_read(candidate, cause):
    (X, y), reads = table(300), []
    with pytest.raises(ValueError, match=f"{cause}.*FrozenEstimator"):
        streaming([GaussianNB(), candidate]).fit(watched(X, 3, reads.append), y)
    assert not reads


@pytest.mark.slow
@pytest.mark.parametrize(
    "candidate",
    [
        SGDClassifier(alpha=0.01, class_weight="balanced"),
        MLPClassifier((4,), learning_rate_init=0.05, warm_start=True),
        make_pipeline(Normalizer(), "passthrough", StandardScaler(), SGDClassifier(alpha=0.01)),
        make_pipeline(FrozenEstimator(PCA(5).fit(table(100)[0])), GaussianNB()),
    ],
    ids=["balanced", "warm start", "steps", "frozen"],
)
def test_a_model_learns_and_keeps_its_own_parameters(candidate):
    X, y = table(4000)
    y[:3] = 2  # Most calls lack this class.
    winner = streaming([candidate]).fit(*in_blocks(X, y)).best_estimator_
    assert winner.classes_.tolist() == [0, 1, 2]
    assert winner.score(X, y) > (0.3 if "balanced" in str(candidate) else 0.75)
    for name in {"class_weight", "warm_start"} & set(candidate.get_params()):
        assert getattr(winner, name) == getattr(candidate, name)


def test_balanced_class_weights_are_those_of_all_the_rows():
    X, y = table(3000)
    y &= X[:, 2] > 0
    weights = dict(enumerate(len(y) / 2 / np.bincount(y)))
    first, second = (
        streaming([SGDClassifier(class_weight=each)]).fit(*in_blocks(X, y)).best_estimator_.coef_
        for each in ("balanced", weights)
    )
    np.testing.assert_allclose(first, second)


def test_text_is_hashed_block_by_block():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.integers(2, size=600))
    texts = pd.Series([f"{['dull', 'fine'][own]} film {rng.integers(50)}" for own in y])
    model = make_pipeline(HashingVectorizer(n_features=64, alternate_sign=False), MultinomialNB())
    selector = streaming([model]).fit(*(dd.from_pandas(e, npartitions=4) for e in (texts, y)))
    np.testing.assert_allclose(
        selector.best_estimator_[-1].feature_count_, model.fit(texts, y)[-1].feature_count_
    )


def test_rows_may_be_lists_of_tokens():
    y = np.arange(200) % 2
    tokens = pd.Series([["film", ["dull", "fine"][own]] for own in y])
    with dask.config.set({"dataframe.convert-string": False}):
        data = [dd.from_pandas(each, npartitions=2) for each in (tokens, pd.Series(y))]
        model = make_pipeline(FeatureHasher(16, input_type="string"), SGDClassifier())
        assert streaming([model]).fit(*data).best_score_ == 1


def test_settings_that_partial_fit_does_not_follow_are_named():
    with pytest.warns(UserWarning, match="average=True restarts.*'adaptive' stays constant"):
        streaming([SGDClassifier(average=True, learning_rate="adaptive", eta0=0.1)]).fit(
            *in_blocks(*table(300), n_blocks=2)
        )


def test_a_candidate_that_fails_is_left_out_and_bad_data_is_named():
    X, y = table(1000)
    data, grid = in_blocks(X, y, n_blocks=4), {"alpha": [-1, 0.01]}
    with pytest.warns(FitFailedWarning, match="'alpha' parameter"):
        assert streaming(SGDClassifier(), grid).fit(*data).best_index_ == 1
    with pytest.raises(ValueError, match="'alpha' parameter"):
        streaming(SGDClassifier(), grid, error_score="raise").fit(*data)
    with pytest.raises(ValueError, match="y is continuous"):
        streaming([SGDClassifier()]).fit(data[0], X[:, 1])
    with pytest.raises(ValueError, match=r"'n_passes' parameter .* must be"):
        streaming([SGDClassifier()], n_passes=0).fit(*data)
    with pytest.raises(ValueError, match="y_val has none of the classes"):
        streaming([SGDClassifier()]).fit(*data, X_val=X, y_val=y + 2)
    X[500:, 1] = np.nan
    with pytest.raises(ValueError, match=r"(?s)All 1 candidates failed.*NaN"):
        streaming([SGDRegressor()]).fit(*in_blocks(X, y))


def test_skorch_makes_one_epoch_of_each_call(monkeypatch):
    # Without this, skorch 1.1 cannot copy its own networks under PyTorch 2.6 or later.
    monkeypatch.setenv("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "1")
    skorch, torch = pytest.importorskip("skorch"), pytest.importorskip("torch")
    X, y = table(3000)
    y[:3] = 2
    settings = {"module__in_features": 5, "module__out_features": 3, "verbose": 0, "lr": 0.3}
    net = skorch.NeuralNetClassifier(
        torch.nn.Linear, criterion=torch.nn.CrossEntropyLoss, **settings
    )
    data = in_blocks(X.astype(np.float32), y, n_blocks=4)
    first, again = (streaming([net], refit=False).fit(*data) for _ in range(2))
    winner = first.best_estimator_
    assert (len(winner.history), winner.max_epochs, len(winner.classes_)) == (64, 10, 3)
    assert first.best_score_ == again.best_score_ > 0.75
