import numpy as np
import pytest
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import f1_score, get_scorer, make_scorer
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._families.linear.certificate import Certifier
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.problems import convex_problem
from sk_fcft._families.linear.solver import new_columns
from sk_fcft._families.linear.training import make_objective
from tests.support.fakes import ALPHAS, Spy, logistic
from tests.support.oracle import optimum


@pytest.mark.parametrize("alpha", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("size", [1e-6, 1e-2, 1.0])
@pytest.mark.parametrize("moved", [slice(None), slice(-1, None), slice(0, 1)])
def test_the_radius_reaches_the_optimum_from_anywhere(binary, alpha, size, moved):
    X, y = binary[0] + 3, binary[1]
    spec, train = logistic(alpha=alpha), Matrix(X, np.arange(300))
    held_out = Matrix(X, np.arange(300, 400), train)
    objective, _ = make_objective(convex_problem(spec), train, np.arange(2), y[:300], {})
    best = optimum(spec, X[:300], y[:300])
    (column,) = new_columns(objective, alpha, 0.0)
    column.point = np.append(best.coef_, best.decision_function([objective.centre]))
    column.point[moved] += size * np.random.default_rng(0).normal(size=9)[moved]

    error = objective.margins(column.point[None], held_out)[0] - best.decision_function(X[300:])
    radius = Certifier(objective, held_out).radius(column)

    assert np.all(np.abs(error) <= radius)
    assert np.isfinite(radius).all()


@pytest.mark.parametrize(
    "scoring", ["accuracy", "neg_log_loss", "roc_auc_ovr", "balanced_accuracy"]
)
def test_exact_intervals_hold_the_true_scores(multiclass, scoring):
    X, y = multiclass
    selector = FCFTModelSelector(
        logistic(), ALPHAS, epsilon=1e-3, scoring=scoring, optimization="exact"
    )
    history = selector.fit(X[:300], y[:300], X_val=X[300:], y_val=y[300:]).pruning_history_
    optima = [optimum(logistic(alpha=alpha), X[:300], y[:300]) for alpha in ALPHAS["alpha"]]
    truth = np.array([get_scorer(scoring)(each, X[300:], y[300:]) for each in optima])
    assert np.all(history["score_lower"] - 1e-9 <= truth[history["candidate"]])
    assert np.all(truth[history["candidate"]] <= history["score_upper"] + 1e-9)
    assert (selector.guarantee_.basis, selector.guarantee_.met) == ("proved", True)


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (SGDClassifier(), None),
        (logistic(penalty="l1"), None),
        (logistic(penalty=None), None),
        (logistic(), make_scorer(f1_score)),
    ],
)
def test_a_candidate_without_a_proof_is_named_before_training(binary, estimator, scoring):
    selector = FCFTModelSelector([Spy(), ("odd", estimator)], optimization="exact", scoring=scoring)
    with pytest.raises(ValueError, match=r"no proof.*'odd'"):
        selector.fit(*binary)
    assert not Spy.fits


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_exact_mode_trains_networks_to_their_end(binary):
    grid = {"learning_rate_init": [1e-5, 1e-2]}
    selector = FCFTModelSelector(MLPClassifier(max_iter=30), grid, optimization="exact").fit(
        *binary
    )
    assert (
        selector.pruning_history_.groupby("candidate")["n_train_samples"].sum().tolist()
        == [9600] * 2
    )
    assert selector.guarantee_.basis == "proved"


def test_a_confident_mistake_is_scored_as_scikit_learn_scores_it(binary):
    X, y = binary
    model = FCFTModelSelector([logistic()]).fit(X, y, X_val=X, y_val=y).best_estimator_
    X_val = np.outer([33, -33] - model.intercept_, model.coef_) / np.sum(model.coef_**2)
    selector = FCFTModelSelector([logistic()], scoring="neg_log_loss", optimization="exact")
    selector.fit(X, y, X_val=X_val, y_val=[0, 1])
    assert selector.best_score_ == pytest.approx(selector.score(X_val, [0, 1]), abs=1e-9)
