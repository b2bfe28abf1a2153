"""Record PyTorch networks, as skorch trains them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import entropy

from sk_fcft._bounds.curves import is_checkpoint
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.networks import Recording, replay_splits
from tests.support.screening.readings import Reading


class Setting(NamedTuple):
    """A network and its training.

    Attributes
    ----------
    layers : tuple of str
        Those between the first linear layer and the last.
    schedule : str or None
        A key of `_SCHEDULES`.
    patience : int or None
        With it, a tenth of the rows decide when to stop, and which epoch's weights are kept.
    """

    layers: tuple[str, ...]
    optimiser: str
    rate: float
    limit: int
    schedule: str | None = None
    patience: int | None = None


_DEEP = ("ReLU", "Linear") * 3 + ("ReLU",)
SETTINGS = {
    "relu, dropout": Setting(("ReLU", "Dropout"), "Adam", 3e-3, 60),
    "relu, short": Setting(("ReLU",), "SGD", 0.05, 20),
    "batch norm": Setting(("BatchNorm1d", "ReLU"), "RMSprop", 1e-3, 40),
    "tanh": Setting(("Tanh",), "Adam", 0.01, 100),
    "cosine": Setting(("ReLU", "Dropout"), "Adam", 0.03, 30, schedule="cosine"),
    "warm-up": Setting(("ReLU",), "SGD", 0.3, 30, schedule="warm-up"),
    "too fast, then decayed": Setting(("ReLU",), "Adam", 1.0, 40, schedule="steps"),
    "best epoch": Setting(("ReLU",), "Adam", 0.01, 60, schedule="steps", patience=8),
    "too slow": Setting(("ReLU",), "SGD", 1e-3, 20),
    "deep": Setting(_DEEP, "SGD", 0.2, 40),
    "deep sigmoid": Setting(("Sigmoid", "Linear") * 2 + ("Sigmoid",), "Adam", 3e-3, 40),
}
# The factor on the rate, by the share of the epochs that have been run.
_SCHEDULES: dict[str | None, Callable[[float], float]] = {
    None: lambda share: 1.0,
    "cosine": lambda share: (1 + math.cos(math.pi * share)) / 2,
    "warm-up": lambda share: min(0.01 + (share / 0.3) ** 2, (1 - share) / 0.7),
    "steps": lambda share: 0.1 ** ((share >= 0.5) + (share >= 0.75)),
}
_SIZES = {"BatchNorm1d": 1, "Linear": 2}
_UNTOLD = ", training loss not told"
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

    names, optimiser_name, rate, limit, schedule, patience = SETTINGS[setting]
    has_classes = corpus.has_classes(y)
    torch.manual_seed(0)
    network = nn.Sequential(
        nn.Linear(X.shape[1], _UNITS),
        *(getattr(nn, name)(*[_UNITS] * _SIZES.get(name, 0)) for name in names),
        nn.Linear(_UNITS, int(y.max()) + 1 if has_classes else 1),
    )
    optimiser = getattr(torch.optim, optimiser_name)(network.parameters(), lr=rate)
    criterion = nn.CrossEntropyLoss() if has_classes else nn.MSELoss()
    inputs = torch.tensor(X, dtype=torch.float32)
    targets = torch.tensor(y if has_classes else np.float32(y[:, np.newaxis]))
    predictions, train_losses = {}, []
    constant_loss = entropy(np.bincount(y[train])) if has_classes else y[train].var()
    train, watched = np.split(train, [len(train) * 9 // 10 if patience else len(train)])
    watched_losses = []
    for epoch in range(1, limit + 1):
        optimiser.param_groups[0]["lr"] = rate * _SCHEDULES[schedule]((epoch - 1) / limit)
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
        outputs = network.eval()(inputs[held_out]).detach().double()
        predictions[epoch] = (outputs.softmax(dim=1) if has_classes else outputs[:, 0]).numpy()
        kept = epoch
        if patience:
            watched_losses.append(criterion(network(inputs[watched]), targets[watched]).item())
            kept = int(np.argmin(watched_losses)) + 1
            if epoch - kept >= patience:
                break
    scored = {
        each: own for each, own in predictions.items() if is_checkpoint(each) and each < epoch
    }
    return Recording(limit, scored, predictions[kept], train_losses)


def settings(data: str) -> list[str]:
    """Name the models to screen, which are the same for all data."""
    return [name + ending for name in SETTINGS for ending in ("", _UNTOLD)]


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Replay the network of each split, by each metric."""
    name = setting.removesuffix(_UNTOLD)
    return replay_splits(
        "network with its own loop",
        data,
        record(data, name),
        wanted,
        keeps_best=SETTINGS[name].patience is not None,
        tells_loss=name == setting,
    )
