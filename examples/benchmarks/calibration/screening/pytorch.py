"""Record PyTorch networks, as skorch trains them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import entropy

from sk_fcft._bounds.curves import is_checkpoint
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.networks import Recording, replay_splits
from tests.support.screening.readings import Reading

# The layers after the first, the optimiser, its rate, and the epochs.
SETTINGS = {
    "relu, dropout": (("ReLU", "Dropout"), "Adam", 3e-3, 60),
    "relu, short": (("ReLU",), "SGD", 0.05, 20),
    "batch norm": (("BatchNorm1d", "ReLU"), "RMSprop", 1e-3, 40),
    "tanh": (("Tanh",), "Adam", 0.01, 100),
}
_UNITS, _BATCH = 32, 128


@disk.cache
def record(data: str, setting: str) -> list[Recording]:
    """Train on every split, and keep the training loss as skorch's history does."""
    X, y = corpus.load(data)
    X = X.toarray() if sparse.issparse(X) else X
    return [_train(setting, X, y, *split) for split in corpus.splits(y)]


def _train(setting: str, X: Any, y: np.ndarray, train: Any, held_out: Any) -> Recording:
    import torch
    from torch import nn

    names, optimiser_name, rate, limit = SETTINGS[setting]
    has_classes = corpus.has_classes(y)
    torch.manual_seed(0)
    network = nn.Sequential(
        nn.Linear(X.shape[1], _UNITS),
        *(getattr(nn, name)(*[_UNITS] * (name == "BatchNorm1d")) for name in names),
        nn.Linear(_UNITS, int(y.max()) + 1 if has_classes else 1),
    )
    optimiser = getattr(torch.optim, optimiser_name)(network.parameters(), lr=rate)
    criterion = nn.CrossEntropyLoss() if has_classes else nn.MSELoss()
    inputs = torch.tensor(X, dtype=torch.float32)
    targets = torch.tensor(y if has_classes else np.float32(y[:, np.newaxis]))
    predictions, train_losses = {}, []
    constant_loss = entropy(np.bincount(y[train])) if has_classes else y[train].var()
    for epoch in range(1, limit + 1):
        network.train()
        total = 0.0
        shuffled = train[torch.randperm(len(train)).numpy()]
        for rows in np.array_split(shuffled, math.ceil(len(train) / _BATCH)):
            optimiser.zero_grad()
            loss = criterion(network(inputs[rows]), targets[rows])
            loss.backward()
            optimiser.step()
            total += loss.item() * len(rows)
        train_losses.append(total / len(train) / constant_loss)
        if is_checkpoint(epoch) or epoch == limit:
            outputs = network.eval()(inputs[held_out]).detach().double()
            predictions[epoch] = (outputs.softmax(dim=1) if has_classes else outputs[:, 0]).numpy()
    final = predictions.pop(limit)
    return Recording(limit, predictions, final, train_losses)


def settings(data: str) -> list[str]:
    """Name the models to screen, which are the same for all data."""
    return list(SETTINGS)


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Replay the network of each split, by each metric."""
    return replay_splits("PyTorch network", data, record(data, setting), wanted, keeps_best=False)
