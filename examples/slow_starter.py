"""
A network that starts slowly
============================

The best network starts slowest. Successive halving drops it, and the selector waits for it.

It needs the `plot` extra. Give a file name to save the picture of the race.
"""

import sys
import warnings

from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV, ShuffleSplit
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector, PruningDisplay

warnings.simplefilter("ignore", ConvergenceWarning)
X, y = load_digits(return_X_y=True)
network = MLPClassifier(max_iter=180, random_state=0)
grids = [
    {"hidden_layer_sizes": [3, 4, 5, 6], "learning_rate_init": [0.01, 0.03]},
    {"hidden_layer_sizes": [128], "learning_rate_init": [0.0003]},
]
split = ShuffleSplit(1, test_size=0.3, random_state=0)

halving = HalvingGridSearchCV(
    network, grids, cv=split, resource="max_iter", min_resources=6, max_resources=180, factor=5
).fit(X / 16, y)
selector = FCFTModelSelector(network, grids, cv=split).fit(X / 16, y)

for name, search in [("Successive halving", halving), ("FCFTModelSelector", selector)]:
    print(f"{name}: accuracy {search.best_score_:.3f} with {search.best_params_}")
display = PruningDisplay.from_estimator(selector)
if len(sys.argv) > 1:
    display.figure_.savefig(sys.argv[1], dpi=90)
