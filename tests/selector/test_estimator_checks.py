import pytest
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV

WEIGHTS = (
    "SGD's objective is a mean over rows, so a weight of 2 is not a repeated row; SGD fails too"
)


@parametrize_with_checks(
    [
        FCFTModelSelector(SGDClassifier(loss="log_loss"), {"alpha": [1e-3, 1e-1]}),
        FCFTModelSelector([("a", SGDClassifier()), ("b", SGDClassifier(alpha=0.01))]),
        FCFTModelSelector(SGDRegressor(), {"alpha": [1e-3, 1e-1]}),
    ],
    expected_failed_checks=lambda selector: {
        "check_sample_weight_equivalence_on_dense_data": WEIGHTS,
        "check_sample_weight_equivalence_on_sparse_data": WEIGHTS,
    },
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        FCFTGridSearchCV(RandomForestClassifier(), {"n_estimators": [2, 3]}, cv=2),
        FCFTGridSearchCV(SVC(), {"C": [1, 10]}, cv=2),
        FCFTGridSearchCV(SGDRegressor(), {"alpha": [1e-3, 1e-1]}, cv=2),
        FCFTRandomizedSearchCV(RandomForestRegressor(), {"n_estimators": [2, 3]}, n_iter=2, cv=2),
        FCFTRandomizedSearchCV(SVC(), {"C": [1, 10]}, n_iter=1, cv=2),
        FCFTRandomizedSearchCV(SGDClassifier(), {"alpha": [1e-3, 0.1]}, n_iter=1, cv=2),
    ],
)
def test_scikit_learns_checks_of_the_drop_in_classes(estimator, check):
    check(estimator)
