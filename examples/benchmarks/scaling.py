"""How time and memory grow: with rows, with candidates, on a mapped file, and on hashed columns.

python examples/benchmarks/scaling.py        # writes a temporary file of 4 GB
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import measure
from real_data import load
from scipy import sparse
from sklearn.linear_model import SGDClassifier
from tables import markdown

from sk_fcft import FCFTModelSelector


def row(label: str, X: Any, y: np.ndarray, n_candidates: int, n_runs: int = 1) -> dict[str, str]:
    selector = FCFTModelSelector(
        SGDClassifier("log_loss"),
        {"alpha": np.logspace(-6, -1, n_candidates)},
        epsilon=0.005,
        scoring="neg_log_loss",
        solver="batched",
        random_state=0,
    )
    runs = [
        measure(lambda: selector.fit(X, y), lambda done: done.guarantee_.met) for _ in range(n_runs)
    ]
    seconds, megabytes, _ = np.median(runs, axis=0)
    return {
        "data": label,
        "shape": f"{X.shape[0]:,} × {X.shape[1]:,}",
        "MB of X": f"{(X.data if sparse.issparse(X) else X).nbytes / 1e6:,.0f}",
        "candidates": str(n_candidates),
        "seconds": f"{seconds:.2f}",
        "extra MB": f"{megabytes:,.0f}",
        "met": str(all(run[2] for run in runs)),
    }


def rows() -> Iterator[dict[str, str]]:
    rng = np.random.default_rng(0)
    X, y = load("flights")
    yield row("a tenth of flights", X[::10].copy(), y[::10], 16, 3)
    yield row("flights", X, y, 16, 3)
    yield row("flights, float32", X.astype(np.float32), y, 16, 3)
    yield row("flights", X, y, 160, 3)

    with tempfile.TemporaryDirectory() as folder:
        path, picks = Path(folder) / "X.npy", rng.integers(len(y), size=10 * len(y))
        mapped = np.lib.format.open_memmap(path, "w+", X.dtype, (len(picks), X.shape[1]))
        for part in np.array_split(np.arange(len(picks)), 100):
            mapped[part] = X[picks[part]]
        mapped.flush()
        del mapped
        yield row("flights redrawn, memory-mapped", np.load(path, mmap_mode="r"), y[picks], 16)

    # Made-up documents of 40 words, half common and half spread over all the hashed columns.
    n_rows, n_words, width = 200_000, 40, 2**20
    common, rare = rng.zipf(1.3, (n_rows, 20)) % width, rng.integers(width, size=(n_rows, 20))
    parts = np.full(n_rows * n_words, n_words**-0.5), np.hstack([common, rare]).ravel()
    hashed = sparse.csr_array((*parts, np.arange(n_rows + 1) * n_words), (n_rows, width))
    hashed.sum_duplicates()
    signal = hashed @ rng.normal(0, 3, width)
    yield row("hashed words", hashed, signal + rng.logistic(size=n_rows) > np.median(signal), 64)


if __name__ == "__main__":
    print(markdown(rows()))
