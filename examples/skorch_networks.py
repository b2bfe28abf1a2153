"""
PyTorch networks
================

PyTorch networks as candidates, through skorch. Needs the `skorch` extra.
"""

import numpy as np
import torch
from sklearn.datasets import load_digits
from skorch import NeuralNetClassifier

from sk_fcft import FCFTModelSelector


class Network(torch.nn.Sequential):
    """One hidden layer."""

    def __init__(self, width: int = 32) -> None:
        super().__init__(torch.nn.Linear(64, width), torch.nn.ReLU(), torch.nn.Linear(width, 10))


torch.manual_seed(0)  # skorch has no `random_state` for the selector to set.
X, y = load_digits(return_X_y=True)
# The selector has its own validation rows, so skorch need not hold any out.
network = NeuralNetClassifier(
    Network, criterion=torch.nn.CrossEntropyLoss, max_epochs=60, train_split=None, verbose=0
)
grid = {"module__width": [4, 64], "lr": [0.03, 0.3, 1.0]}
selector = FCFTModelSelector(network, grid, random_state=0).fit((X / 16).astype(np.float32), y)
print(selector.summary())
