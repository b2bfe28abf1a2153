"""Tune a network with Optuna's TPE sampler under each pruner, for the same CPU time.

    python -m examples.benchmarks.speed.tpe --seeds 10 --seconds 6
    python -m examples.benchmarks.speed.tpe --calls

The network is scikit-learn's MLP, trained for 30 epochs on the digits and scored by log loss. A
study starts no trial after its time is up. The table has the best value then, and after the first
15 trials: there, a pruner that misled the sampler would trail the study that prunes nothing.
`--calls` times one call of `should_prune` in a study of 100 trials, and in one of 1,000.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import optuna
from joblib import Parallel, delayed
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from examples.benchmarks.common.tables import markdown
from sk_fcft.optuna import FCFTPruner, report_train_loss

_N_EPOCHS = 30
_N_COMPARED = 15
_WITH_LOSSES = "ours, with training losses"
_PRUNERS: dict[str, Callable[[], Any]] = {
    "none": optuna.pruners.NopPruner,
    "ours": partial(FCFTPruner, _N_EPOCHS),
    _WITH_LOSSES: partial(FCFTPruner, _N_EPOCHS),
    "median": optuna.pruners.MedianPruner,
    "halving": optuna.pruners.SuccessiveHalvingPruner,
    "Hyperband": partial(optuna.pruners.HyperbandPruner, max_resource=_N_EPOCHS),
}


def objective(trial: optuna.Trial, data: list[Any], *, reports_train_loss: bool) -> float:
    """Train one network, and return its validation loss."""
    X, X_val, y, y_val = data
    network = MLPClassifier(
        trial.suggest_int("width", 4, 256, log=True),
        activation=trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        alpha=trial.suggest_float("alpha", 1e-6, 10, log=True),
        learning_rate_init=trial.suggest_float("rate", 1e-4, 0.3, log=True),
        random_state=np.random.RandomState(0),
    )
    for epoch in range(1, _N_EPOCHS + 1):
        network.partial_fit(X, y, classes=np.arange(10))
        chances = network.predict_proba(X_val)[np.arange(len(y_val)), y_val]
        loss = float(-np.log(chances.clip(1e-15)).mean())
        trial.report(loss, epoch)
        if reports_train_loss:
            report_train_loss(trial, network.loss_, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def run(pruner: str, seed: int, seconds: float) -> tuple[float, float, int]:
    """Return a study's best value in the time, that of its first trials, and its trials."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    X, y = load_digits(return_X_y=True)
    data = train_test_split(X / 16, y, test_size=0.4, random_state=seed)
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=5)
    study = optuna.create_study(study_name=str(seed), pruner=_PRUNERS[pruner](), sampler=sampler)
    deadline = time.process_time() + seconds
    while time.process_time() < deadline:
        study.optimize(partial(objective, data=data, reports_train_loss=pruner == _WITH_LOSSES), 1)
    finished = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    early = min(trial.values[0] for trial in finished if trial.number < _N_COMPARED)
    return study.best_value, early, len(study.trials)


def time_call(n_trials: int, storage: str | None) -> str:
    """Time `should_prune` after 12 of 30 reports, among some finished trials."""
    study = optuna.create_study(storage=storage, pruner=FCFTPruner(_N_EPOCHS))
    for floor in np.random.default_rng(0).random(n_trials):
        curve = {epoch: floor + 1 / epoch for epoch in range(3, _N_EPOCHS + 1, 3)}
        study.add_trial(
            optuna.trial.create_trial(value=curve[_N_EPOCHS], intermediate_values=curve)
        )
    trial = study.ask()
    for epoch in range(1, 13):
        trial.report(1 + 1 / epoch, epoch)
    started = time.process_time()
    for _ in range(50):
        trial.should_prune()
    return f"{(time.process_time() - started) / 50 * 1000:.1f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=6)
    parser.add_argument("--calls", action="store_true")
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    rows = []
    for n_trials in (100, 1000) if args.calls else ():
        with TemporaryDirectory() as folder:
            on_disk = time_call(n_trials, f"sqlite:///{folder}/study.db")
        rows.append(
            {"trials": f"{n_trials:,}", "in memory": time_call(n_trials, None), "SQLite": on_disk}
        )
    for name in () if args.calls else _PRUNERS:
        runs = Parallel(-1)(delayed(run)(name, seed, args.seconds) for seed in range(args.seeds))
        best, early, counts = np.transpose(runs)
        row = {"pruner": name, "trials": f"{np.median(counts):.0f}"}
        for label, measure in (("median", np.median), ("mean", np.mean), ("worst", np.max)):
            row[label] = f"{measure(best):.4f}"
        rows.append(row | {f"mean after {_N_COMPARED} trials": f"{early.mean():.4f}"})
    print(markdown(rows))


if __name__ == "__main__":
    main()
