"""
Stack the best three, and tune a threshold
==========================================

The search keeps the out-of-fold probabilities of its best three candidates. They train the stack's
last step and set its decision threshold, with no further cross-validation of the three.
"""

import numpy as np
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.model_selection import TunedThresholdClassifierCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier

from sk_fcft import FCFTModelSelector

X, y = make_classification(4000, n_informative=8, weights=[0.88], flip_y=0.03, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)

models = [
    ("linear", LogisticRegression(), {"C": [0.01, 1]}),
    ("neighbours", KNeighborsClassifier(weights="distance"), {"n_neighbors": [3, 25]}),
    ("forest", RandomForestClassifier(random_state=0), {"max_depth": [2, 12]}),
]
selector = FCFTModelSelector(
    models, scoring="roc_auc", cv=5, n_best=3, return_predictions="predict_proba", random_state=0
).fit(X_train, y_train)
best = selector.best_indices_
print("The best three:", *selector.cv_results_["name"][best], sep="\n  ")

# With five folds, there is one prediction for each training row, in their order.
out_of_fold = np.column_stack([selector.cv_predictions_[index][:, 1] for index in best])
stack = TunedThresholdClassifierCV(LogisticRegression(), scoring="f1").fit(out_of_fold, y_train)

# Only the winner has been refitted. The others are rebuilt from their names and parameters.
estimators = {name: estimator for name, estimator, _ in models}
members = [selector.best_estimator_]
for index in best[1:]:
    estimator = clone(estimators[selector.cv_results_["name"][index].partition("(")[0]])
    members.append(estimator.set_params(**selector.cv_results_["params"][index]))
    members[-1].fit(X_train, y_train)
on_test = np.column_stack([member.predict_proba(X_test)[:, 1] for member in members])

for name, model, rows in [("The winner", selector, X_test), ("The stack", stack, on_test)]:
    auc = roc_auc_score(y_test, model.predict_proba(rows)[:, 1])
    print(f"{name}: ROC AUC {auc:.3f} and F1 {f1_score(y_test, model.predict(rows)):.3f}")
print(f"The stack's threshold is {stack.best_threshold_:.2f}.")
