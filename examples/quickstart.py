"""
Quickstart
==========

Select among linear models and networks on the handwritten digits that scikit-learn ships.
"""

from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sk_fcft import FCFTModelSelector

X_train, X_test, y_train, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)

candidates = [SGDClassifier(loss="log_loss", alpha=alpha) for alpha in (1e-5, 1e-3, 1e-1)]
candidates += [
    MLPClassifier(hidden_layer_sizes=(width,), learning_rate_init=rate)
    for width in (8, 128)
    for rate in (3e-3, 1e-2)
]
selector = FCFTModelSelector(candidates, epsilon=0.01, alpha=0.05, random_state=0)
pipeline = make_pipeline(StandardScaler(), selector).fit(X_train, y_train)

columns = ["stage", "name", "score", "score_upper", "status"]
print(f"Winner: {selector.best_estimator_}")
print(f"Accuracy on the test rows: {pipeline.score(X_test, y_test):.3f}\n")
print(selector.pruning_history_[columns].round(3).to_string(index=False), end="\n\n")
print(selector.summary())
