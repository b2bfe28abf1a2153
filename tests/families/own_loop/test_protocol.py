"""An estimator with `staged_fit` is stopped between its steps, or told what it does wrong."""

import threading

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from tests.support.fakes import Scripted, Staged, epochs_of, in_epochs, rising, scripted_data

CURVES = [rising(0.95), rising(0.97, pace=9), rising(0.5), rising(0.7, pace=2, start=0)]


@pytest.mark.parametrize("kind", [FCFTModelSelector, FCFTGridSearchCV, FCFTRandomizedSearchCV])
@pytest.mark.filterwarnings("ignore:The total space")
def test_every_class_stops_it_and_says_what_that_rests_on(kind):
    X, y = scripted_data()
    pipeline = make_pipeline(FunctionTransformer(), Staged())
    grid = {"staged__curve": CURVES}
    ours = kind(pipeline, grid, cv=3).fit(X, y)
    assert ours.best_score_ == GridSearchCV(pipeline, grid, cv=3).fit(X, y).best_score_
    history = ours.pruning_history_
    assert set(history["solver"]) == {"staged_fit"}
    assert history["n_iter"].min() < 32
    assert "Staged was stopped early on an estimate that was tested on other" in str(
        ours.guarantee_
    )
    curve = ours.learning_curves_.query("candidate == 1 and split == 0")
    np.testing.assert_allclose(curve["train_loss"], (1 - CURVES[1](curve["n_iter"])) ** 2)


class Restoring(Staged):
    """Ends with the model of its second epoch, as a callback may."""

    def staged_fit(self, X, y):
        yield from (1 / epoch for epoch, _ in enumerate(super().staged_fit(X, y), 1))
        self.epoch_ = 2


def test_a_fit_that_returns_to_its_best_epoch_is_not_lost():
    pair = [Staged(rising(0.93, pace=0.2)), Restoring(lambda epoch: 0.99 if epoch == 2 else 0.6)]
    assert FCFTModelSelector(pair, refit=False).fit(*scripted_data()).best_index_ == 1


@pytest.mark.parametrize("wakes_at", [12, 32, 48])
def test_a_flat_one_is_not_taken_for_dead(wakes_at):
    asleep = Staged(lambda epoch: 0.5 + epoch / 1e3 if epoch < wakes_at else 0.99)
    pair = [Staged(rising(0.9)), asleep]
    assert FCFTModelSelector(pair, refit=False).fit(*scripted_data()).best_index_ == 1


def plain_accuracy(y, predicted):
    return np.mean(y == predicted)


@pytest.mark.parametrize(
    "scoring",
    [
        "f1_macro",
        "roc_auc",
        "recall",
        "jaccard",
        "adjusted_rand_score",
        make_scorer(plain_accuracy),
    ],
)
def test_any_metric_of_predictions_stops_it(scoring):
    pair = [Staged(rising(0.97), "good"), Staged(rising(0.85), "poor")]
    FCFTModelSelector(pair, scoring=scoring, refit=False).fit(*scripted_data())
    assert (max(epochs_of("good")), max(epochs_of("poor")) < 64) == (64, True)


def test_a_scorer_that_is_a_function_sees_only_finished_models():
    seen = []

    def scorer(model, X, y):
        seen.append(model.epoch_)
        return model.score(X, y)

    pair = [Staged(rising(0.97)), Staged(rising(0.85))]
    selector = FCFTModelSelector(pair, scoring=scorer, refit=False).fit(*scripted_data())
    assert set(seen) == {64}
    assert "name a metric or use make_scorer" in " ".join(selector.summary().split())


class Silent(Staged):
    def staged_fit(self, X, y):
        return (None for _ in super().staged_fit(X, y))


def test_without_a_training_loss_a_curve_that_has_risen_is_stopped():
    ends = {"best": 0.98, "good": 0.92, "at chance": 0.5}
    candidates = [Silent(rising(end, pace=1), name) for name, end in ends.items()]
    selector = FCFTModelSelector(candidates, refit=False).fit(*scripted_data())
    assert [max(epochs_of(name)) < 64 for name in ends] == [False, True, False]
    assert selector.pruning_history_["train_loss"].isna().all()


class Draws(ClassifierMixin, BaseEstimator):
    """Draws from numpy's global generator as it trains, and as it predicts."""

    def __init__(self, max_iter=9):
        self.max_iter = max_iter

    def fit(self, X, y, sample_weight=None):
        list(self.staged_fit(X, y, sample_weight))
        return self

    def staged_fit(self, X, y, sample_weight=None):
        np.random.seed(0)  # noqa: NPY002
        self.classes_ = np.unique(y)
        self.draws_ = [sample_weight.sum()]
        for _ in range(self.max_iter):
            self.draws_.append(np.random.rand())  # noqa: NPY002
            yield np.float32(1)

    def predict(self, X):
        return np.random.choice(self.classes_, len(X))  # noqa: NPY002


def test_it_gets_the_arguments_of_fit_and_scoring_leaves_its_random_numbers_alone(binary):
    X, y = binary
    weights = np.arange(len(y))
    selector = FCFTModelSelector([Draws()]).fit(X, y, X_val=X, y_val=y, sample_weight=weights)
    assert selector.best_estimator_.draws_ == Draws().fit(X, y, weights).draws_


@pytest.mark.parametrize("holder", ["attribute", "list", "closure"])
def test_scoring_leaves_a_torch_module_alone(holder):
    torch = pytest.importorskip("torch")

    class Modal(Staged):
        def staged_fit(self, X, y):
            module = torch.nn.Embedding.from_pretrained(torch.ones(1, 4), max_norm=1)
            self.held_ = {"attribute": module, "list": [module], "closure": lambda: module}[holder]
            self.seen_ = []
            for loss in super().staged_fit(X, y):
                self.seen_.append((module.training, module.weight.sum().item()))
                yield torch.tensor([loss], requires_grad=True)

        def fit(self, X, y):
            list(self.staged_fit(X, y))
            return self

        def predict(self, X):
            held = self.held_
            module = held if holder == "attribute" else held[0] if holder == "list" else held()
            module.eval()(torch.tensor([0]))
            return super().predict(X)

    selector = FCFTModelSelector([Modal(rising(0.9))], refit=False).fit(*scripted_data())
    assert selector.best_estimator_.seen_ == [(True, 4.0)] * 64
    solver = "fit" if holder == "closure" else "staged_fit"
    assert set(selector.pruning_history_["solver"]) == {solver}


def test_a_part_that_cannot_be_copied_and_does_not_predict_is_no_obstacle():
    class Locked(Staged):
        def staged_fit(self, X, y):
            self.lock_ = threading.Lock()
            return super().staged_fit(X, y)

    selector = FCFTModelSelector([Locked(rising(0.9))]).fit(*scripted_data(200))
    assert set(selector.pruning_history_["solver"]) == {"staged_fit"}


def test_a_default_of_the_class_does_not_stand_for_a_part_that_cannot_be_copied():
    class Scaling(Staged):
        scale_ = None

        def staged_fit(self, X, y):
            self.scale_ = lambda predicted: predicted * y.max()
            return super().staged_fit(X, y)

        def predict(self, X):
            return super().predict(X) if self.scale_ is None else self.scale_(super().predict(X))

    selector = FCFTModelSelector([Scaling(rising(0.9))]).fit(*scripted_data(200))
    assert set(selector.pruning_history_["solver"]) == {"fit"}


def test_predictions_that_draw_from_a_generator_out_of_reach_leave_it_to_its_own_fit():
    generator = np.random.default_rng(0)

    class Drawing(Staged):
        def predict_proba(self, X):
            return generator.dirichlet([1, 1], len(X))

    selector = FCFTModelSelector([Drawing(rising(0.9))]).fit(*scripted_data(200))
    assert set(selector.pruning_history_["solver"]) == {"fit"}
    assert "would change how it trains" in " ".join(selector.summary().split())


def test_a_prediction_between_calls_of_partial_fit_is_made_by_a_copy():
    class Counting(Scripted):
        def predict(self, X):
            self.epoch_ += 1
            return super().predict(X)

    in_epochs([Counting(rising(0.9), "counting", max_iter=9)], refit=False).fit(*scripted_data(200))
    assert epochs_of("counting") == list(range(1, 10))


@pytest.mark.parametrize("error_score", [np.nan, "raise"])
def test_a_candidate_that_runs_out_of_memory_fails_alone(error_score):
    class Greedy(Staged):
        def staged_fit(self, X, y):
            np.empty(2**50 if self.name == "greedy" else 1)
            return super().staged_fit(X, y)

        def fit(self, X, y):
            list(self.staged_fit(X, y))
            return self

    search = FCFTGridSearchCV(Greedy(rising(0.9)), {"name": ["greedy", "modest"]}, cv=2)
    search.set_params(error_score=error_score)
    if error_score == "raise":
        with pytest.raises(MemoryError):
            search.fit(*scripted_data(200))
    else:
        with pytest.warns(FitFailedWarning, match="Unable to allocate"):
            assert search.fit(*scripted_data(200)).best_params_ == {"name": "modest"}


def breaking(method, **params):
    return type("Wrong", (Staged,), {"staged_fit": method})(rising(0.9), **params)


def steps(self, X, y):
    return Staged.staged_fit(self, X, y)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (breaking(lambda self, X, y: self.fit(X, y)), "must be a generator; it returned Wrong"),
        (breaking(lambda self, X: (yield)), "must take the arguments of fit"),
        (breaking(lambda self, X, y: (each for each in ())), "ended without a yield"),
        (breaking(lambda *args: ("0.5" for _ in steps(*args))), "one training loss.*got str"),
        (breaking(lambda *args: (np.ones(2) for _ in steps(*args))), "got ndarray"),
        (breaking(lambda *args: (1 for _ in steps(*args) for _ in "ab")), "after max_iter=64"),
        (breaking(steps, max_iter=None), "max_iter to be a positive integer; got None"),
        (breaking(lambda self, X, y: (1 for _ in range(9))), "at each yield. Wrong cannot predict"),
    ],
)
def test_a_method_that_breaks_the_protocol_ends_the_search(estimator, message):
    with pytest.raises(ValueError, match=message) as raised:
        FCFTModelSelector([estimator]).fit(*scripted_data(200))
    assert "staged_fit" in str(raised.value)


def test_a_subclass_that_overrides_only_fit_keeps_that_fit():
    class Refitted(Staged):
        def fit(self, X, y):
            return super().fit(X, y)

    selector = FCFTModelSelector([Refitted(rising(0.9))]).fit(*scripted_data(200))
    assert set(selector.pruning_history_["solver"]) == {"fit"}
    assert "Refitted overrides fit and not staged_fit" in " ".join(selector.summary().split())


def test_a_bad_max_iter_in_a_grid_is_left_to_that_candidates_fit():
    selector = FCFTModelSelector(Staged(rising(0.9)), {"max_iter": [0, 9]}).fit(*scripted_data(200))
    assert selector.pruning_history_["solver"].tolist() == ["fit", "staged_fit"]
