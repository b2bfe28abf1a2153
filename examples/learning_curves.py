"""
Training loss beside validation score
=====================================

Tell a model that underfits from one that overfits, and from one whose steps are too large.

It needs the `plot` extra. Give a file name to save the picture.
"""

import sys
import warnings

from sklearn.datasets import make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import SGDClassifier

from sk_fcft import FCFTModelSelector, PruningDisplay

warnings.simplefilter("ignore", ConvergenceWarning)
X, y = make_classification(3000, 1000, n_informative=20, class_sep=2, flip_y=0.1, random_state=0)


def linear(rate: float, **penalty: object) -> SGDClassifier:
    return SGDClassifier("log_loss", learning_rate="constant", eta0=rate, **penalty)


candidates = [
    ("fits well", linear(1e-4, penalty="l1", alpha=0.02, tol=1e-5)),
    ("underfits", linear(1e-4, penalty="l1", alpha=0.7, tol=None, max_iter=100)),
    ("overfits", linear(1e-3, penalty=None, tol=1e-4)),
    ("steps too large", linear(1.0, alpha=0.01, tol=None, max_iter=100)),
]
selector = FCFTModelSelector(candidates, scoring="roc_auc", random_state=0).fit(X, y)

last_rows = selector.pruning_history_.drop_duplicates("candidate", keep="last")
print(
    last_rows[["name", "n_iter", "train_loss", "score", "status"]].round(3).to_string(index=False)
)
display = PruningDisplay.from_estimator(selector, kind="curves")
if len(sys.argv) > 1:
    display.figure_.savefig(sys.argv[1], dpi=90)
