"""
Quickstart
==========

Race SGD models and networks on the handwritten digits that scikit-learn ships.

Give a file name to save a picture of the race, which needs the `plot` extra.
"""

import sys
import warnings

from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import SGDClassifier
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector, PruningDisplay

warnings.simplefilter("ignore", ConvergenceWarning)
X, y = load_digits(return_X_y=True)
models = [
    ("sgd", SGDClassifier("log_loss"), {"alpha": [0.001, 0.1]}),
    ("net", MLPClassifier(learning_rate_init=0.01), {"hidden_layer_sizes": [4, 8, 64]}),
]
selector = FCFTModelSelector(models, epsilon=0.01, alpha=0.05, random_state=0).fit(X / 16, y)

print("In each stage, the candidates that are left train further. Hopeless ones are pruned.")
print("score_upper is the best validation accuracy that more training is expected to give.\n")
columns = ["stage", "name", "n_iter", "train_loss", "score", "score_upper", "status"]
print(selector.pruning_history_[columns].round(3).to_string(index=False), end="\n\n")
print(*selector.summary().split("\n\n")[:2], sep="\n\n")
print("\nselector.predict(X) uses the winner. selector.summary() has the whole report.")
if len(sys.argv) > 1:
    PruningDisplay.from_estimator(selector, kind="curves").figure_.savefig(sys.argv[1], dpi=90)
