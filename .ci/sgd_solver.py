"""Check how the installed package trains SGD: by the kernel ("sgd"), or by its own fit ("fit")."""

import sys

from sklearn.datasets import load_iris
from sklearn.linear_model import SGDClassifier

from sk_fcft import FCFTGridSearchCV

expected = sys.argv[1]
search = FCFTGridSearchCV(SGDClassifier(), {"alpha": [0.01, 1]}).fit(*load_iris(return_X_y=True))
summary = " ".join(search.summary().split())
assert set(search.pruning_history_["solver"]) == {expected}, summary
assert ("without a C compiler" in summary) == (expected == "fit"), summary
