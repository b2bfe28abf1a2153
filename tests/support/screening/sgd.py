import zlib

import numpy as np
from sklearn.linear_model import SGDClassifier, SGDRegressor

from tests.support.screening import corpus

N_SETTINGS = 24


def estimators(data):
    """Draw settings as people search them, with more slow rates and long fits than they do."""
    rng = np.random.default_rng(zlib.crc32(data.encode()))
    has_classes = corpus.has_classes(corpus.load(data)[1])

    def pick(*options):
        return options[rng.integers(len(options))]

    drawn = []
    for _ in range(N_SETTINGS):
        params = {
            "loss": pick("squared_error", "squared_error", "huber", "epsilon_insensitive"),
            "penalty": pick("l2", "l2", "l1", "elasticnet", None),
            "alpha": 10.0 ** rng.integers(-7, 1),
            "learning_rate": pick("optimal", "optimal", "invscaling", "constant", "adaptive"),
            "eta0": 10.0 ** rng.integers(-5, 1),
            "average": rng.random() < 0.15,
            **pick({}, {}, {}, {"tol": 1e-5, "max_iter": 300}, {"tol": None, "max_iter": 100}),
        }
        if has_classes:
            losses = "hinge", "log_loss", "modified_huber", "squared_hinge", "perceptron"
            params["loss"] = pick(*losses[:2], *losses)
            params["class_weight"] = pick(None, None, None, "balanced")
        drawn.append((SGDClassifier if has_classes else SGDRegressor)(**params))
    return drawn
