"""
Losses and penalties
====================

Predict the progression of diabetes: losses and penalties compared over five folds.
"""

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.linear_model import SGDRegressor
from sklearn.preprocessing import scale

from sk_fcft import FCFTModelSelector, PruningDisplay

X, y = load_diabetes(return_X_y=True)
grid = {
    "loss": ["squared_error", "epsilon_insensitive"],
    "penalty": ["l2", "l1"],
    "alpha": [1e-3, 1e-1, 1.0],
}
selector = FCFTModelSelector(SGDRegressor(), grid, cv=5).fit(scale(X), scale(y))

table = pd.DataFrame(selector.cv_results_).sort_values("rank_test_score")
print(table[["name", "mean_test_score", "std_test_score", "n_splits_run"]].to_string(index=False))
print(f"\nWeights: {selector.best_estimator_.coef_.round(2)}\n{selector.guarantee_}")
PruningDisplay.from_estimator(selector)
