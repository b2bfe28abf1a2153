"""Read learning curves that other people recorded. docs/guarantee.md says where they are from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sk_fcft._bounds.learning_curve import is_scoring_step
from sk_fcft._procedure.learning import Outlook, Point
from tests.support.races.recordings import Fit, Pool

SOURCES = ("taskset", "baker", "nmtlc", "algoperf", "nanogpt")
_LEAST_STEPS = 8
_LEAST_FITS = 30
_MOST_FITS = 300


def read(folder: Path, source: str) -> Iterator[Pool]:
    """Give a pool for each task of a source, at a tolerance of 0.01.

    Perplexity is taken as its logarithm, and BLEU as a share. A run is taken to have been planned
    for as many steps as it has.
    """
    with np.load(folder / f"{source}.npz") as file:
        data = dict(file)
    values = data.get("val", data.get("perplexity")).astype(float)
    train_losses = data.get("train_loss", np.full(values.shape, np.nan))
    for task in np.unique(data["group"]):
        runs = np.flatnonzero((data["group"] == task) & (data["length"] >= _LEAST_STEPS))
        metric = str(data["metric"][runs[0]]) if len(runs) and "metric" in data else "perplexity"
        fits = []
        for run in np.random.default_rng(0).permutation(runs)[:_MOST_FITS]:
            length = int(data["length"][run])
            losses = _as_loss(values[run, :length], metric)
            if np.isfinite(losses).all():  # The others have diverged.
                steps = [*filter(is_scoring_step, range(1, length)), length]
                points = [Point(n, float(train_losses[run, n - 1]), losses[n - 1]) for n in steps]
                fits.append(Fit(points, Outlook(length)))
        if len(fits) >= _LEAST_FITS:
            yield Pool(metric, 0.01, fits)


def _as_loss(values: np.ndarray, metric: str) -> np.ndarray:
    if metric == "perplexity":
        return np.log(values)
    if metric in ("loss", "cross_entropy", "wer"):
        return values
    return -values / (100 if metric == "bleu" else 1)
