"""Time grids of networks beside GridSearchCV and halving, with the refit, on one thread.

python examples/benchmarks/network_speed.py
python examples/benchmarks/network_speed.py --cases digits --skip halving
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from measure import median_of_runs
from network_curves import USUAL_GRID
from real_data import load
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, ShuffleSplit
from sklearn.neural_network import MLPClassifier
from tables import markdown

from sk_fcft import FCFTModelSelector

ONE_SPLIT = ShuffleSplit(1, test_size=0.2, random_state=0)
_WIDE = {
    "hidden_layer_sizes": [(32,), (64,), (128,)],
    "learning_rate_init": [1e-3, 1e-2],
    "alpha": [1e-4, 1e-1],
}
_LARGE = {
    "hidden_layer_sizes": [(256, 128)],
    "learning_rate_init": [1e-4, 1e-3, 1e-2],
    "alpha": [1e-4, 1e-2, 1e-1, 1],
}


@dataclass(frozen=True)
class Search:
    """A grid on some rows of a data set, whose labels may be spelt as text."""

    data: str
    n_rows: int
    grid: dict[str, Any]
    cv: Any
    text: bool = False
    skorch: bool = False


SEARCHES = {
    "digits, one split": Search("digits", 1797, USUAL_GRID, ONE_SPLIT),
    "digits, text labels, one split": Search("digits", 1797, _WIDE, ONE_SPLIT, text=True),
    "diamonds, one split": Search("diamonds", 10_000, _WIDE, ONE_SPLIT),
    "diamonds, text labels, one split": Search("diamonds", 5000, USUAL_GRID, ONE_SPLIT, text=True),
    "digits, five folds": Search("digits", 1797, USUAL_GRID, 5),
    "diamonds, text labels, five folds": Search("diamonds", 5000, _WIDE, 5, text=True),
    "(256, 128) on digits, one split": Search("digits", 1797, _LARGE, ONE_SPLIT),
    "skorch on digits, five folds": Search(
        "digits",
        1797,
        {"lr": np.logspace(-3, 0, 6), "optimizer__weight_decay": [0, 1e-2]},
        5,
        skorch=True,
    ),
}


def skorch_network(n_features: int) -> Any:
    """Make a small seeded network for up to ten classes."""
    import torch
    from skorch import NeuralNetClassifier

    torch.set_num_threads(1)
    torch.manual_seed(0)
    module = torch.nn.Sequential(
        torch.nn.Linear(n_features, 32), torch.nn.ReLU(), torch.nn.Linear(32, 10)
    )
    return NeuralNetClassifier(
        module, criterion=torch.nn.CrossEntropyLoss, max_epochs=20, train_split=None, verbose=0
    )


def compare(name: str, skipped: list[str]) -> dict[str, str]:
    """Give each method's speed over GridSearchCV, and its regret by GridSearchCV's table."""
    search, (X, y) = SEARCHES[name], load(SEARCHES[name].data)
    rows = np.random.default_rng(0).permutation(len(y))[: search.n_rows]
    X, y = X[rows].astype(np.float32 if search.skorch else float), y[rows]
    y = np.char.add("class ", y.astype(str)) if search.text else y
    network = skorch_network(X.shape[1]) if search.skorch else MLPClassifier(random_state=0)
    arguments = {"estimator": network, "param_grid": search.grid, "cv": search.cv}
    methods = {
        "FCFTModelSelector": FCFTModelSelector(**arguments, random_state=0),
        "halving": HalvingGridSearchCV(**arguments, random_state=0),
    }

    def winner(done: Any) -> dict[str, Any]:
        assert not hasattr(done, "guarantee_") or done.guarantee_.met
        return done.best_params_

    theirs, table = median_of_runs(
        lambda: GridSearchCV(**arguments).fit(X, y), lambda done: done.cv_results_
    )
    scores = table["mean_test_score"]
    row = {
        "search": name,
        "rows": f"{len(y):,}",
        "candidates": str(len(scores)),
        "GridSearchCV": f"{theirs:.0f} s",
    }
    for label, method in methods.items():
        if not any(each in label for each in skipped):
            seconds, best = median_of_runs(lambda method=method: method.fit(X, y), winner)
            row[label] = (
                f"{theirs / seconds:.1f}×, {scores.max() - scores[table['params'].index(best)]:.3f}"
            )
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--skip", nargs="+", default=[], help="parts of the names of methods")
    args = parser.parse_args()
    print(
        markdown(
            compare(name, args.skip)
            for name in SEARCHES
            if any(part in name for part in args.cases)
        )
    )
