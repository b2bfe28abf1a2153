"""Small public searches whose time goes to rounds, epochs and neighbours that could be shared.

They are rebuilt from descriptions, on tables like their authors'. The package was tuned on them.
They need CatBoost, and Keras with ``KERAS_BACKEND=torch``.
"""

from functools import partial
from typing import Any

import keras
import numpy as np
import pandas as pd
from catboost import CatBoostRegressor
from lightgbm import LGBMClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import scale

from examples.benchmarks.speed.public_cases import Data, Public, numbers_of
from tests.support.real_data import table

_MEASURES = ["carat", "depth", "table", "x", "y", "z"]


def _three_cuts() -> Data:
    diamonds = table("ggplot2", "diamonds").query("cut in ['Good', 'Premium', 'Ideal']")
    diamonds = diamonds.sample(1500, random_state=0)
    return diamonds[[*_MEASURES, "price"]].to_numpy(), pd.factorize(diamonds["cut"])[0]


def _prices() -> Data:
    diamonds = table("ggplot2", "diamonds").sample(250, random_state=0)
    return scale(diamonds[_MEASURES]), diamonds["price"].to_numpy() / 1000


def _women() -> Data:
    X, y = numbers_of("MASS", "Pima.te", "type", 300)
    return scale(X).astype(np.float32), y


def _network(X: Any, y: Any) -> Any:
    keras.utils.set_random_seed(0)
    layers = [keras.layers.Dense(12, "relu"), keras.layers.Dense(y.shape[1], "softmax")]
    network = keras.Sequential([keras.Input(X.shape[1:]), *layers])
    network.compile("adam", loss="categorical_crossentropy")
    return network


CASES = {
    "CatBoost: 27 points with three sizes, 379 towns": Public(
        partial(numbers_of, "MASS", "Boston", "medv", 379),
        CatBoostRegressor(silent=True, allow_writing_files=False, thread_count=1),
        {"depth": [6, 8, 10], "learning_rate": [0.01, 0.05, 0.1], "iterations": [30, 50, 100]},
        {"cv": 2},
    ),
    "LightGBM by macro F1: 12 points with two sizes, 1,500 diamonds": Public(
        _three_cuts,
        LGBMClassifier(n_jobs=1, verbose=-1),
        {"n_estimators": [100, 200], "num_leaves": [15, 31, 63], "learning_rate": [0.05, 0.1]},
        {"cv": 3, "scoring": "f1_macro"},
    ),
    "Keras: 18 points of one to three epochs, 300 women": Public(
        _women,
        keras.wrappers.SKLearnClassifier(_network),
        {
            "fit_kwargs": [
                {"batch_size": size, "epochs": epochs, "verbose": 0}
                for size in (10, 20, 40, 60, 80, 100)
                for epochs in (1, 2, 3)
            ]
        },
        {"cv": 5},
    ),
    "MLPRegressor: 10 draws with three sizes, 250 diamonds": Public(
        _prices,
        MLPRegressor(random_state=0),
        {
            "hidden_layer_sizes": [(50,), (100,), (50, 50)],
            "activation": ["relu", "tanh", "logistic"],
            "solver": ["adam", "sgd", "lbfgs"],
            "max_iter": [200, 500, 1000],
        },
        {"n_iter": 10, "random_state": 0, "scoring": "neg_root_mean_squared_error"},
    ),
    "neighbours: 60 draws with their indexes, 1,525 voters": Public(
        partial(numbers_of, "carData", "BEPS", "vote", 1525),
        KNeighborsClassifier(),
        {
            "n_neighbors": list(range(1, 31)),
            "leaf_size": list(range(1, 50)),
            "algorithm": ["auto", "ball_tree", "kd_tree", "brute"],
            "p": [1, 2],
            "metric": ["minkowski", "euclidean", "manhattan"],
        },
        {"n_iter": 60, "random_state": 0, "scoring": "f1_weighted"},
    ),
}
