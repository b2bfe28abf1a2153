"""Time grids of forests and boosters that vary their size, with five folds and the refit.

python -m examples.benchmarks.speed.ensembles
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from lightgbm import LGBMClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, train_test_split
from xgboost import XGBClassifier

from examples.benchmarks.common.measure import measure
from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector
from tests.support.real_data import load

_SIZES = [25, 50, 100, 200]
_BOOSTED = {"learning_rate": [0.03, 0.1, 0.3], "max_depth": [3, 6]}
_FOREST = {"max_depth": [6, 12, None], "min_samples_leaf": [1, 4]}
# The estimator, the name of its size, the rest of its grid, and the data.
CASES = {
    "RandomForest": (RandomForestClassifier(), "n_estimators", _FOREST, "vote"),
    "HistGradientBoosting": (HistGradientBoostingClassifier(), "max_iter", _BOOSTED, "vote"),
    "XGBoost": (XGBClassifier(n_jobs=1), "n_estimators", _BOOSTED, "flights"),
    "LightGBM": (LGBMClassifier(n_jobs=1, verbose=-1), "n_estimators", _BOOSTED, "diamonds"),
}
N_ROWS = 10_000


def _run(kind: Any, name: str, grid: dict[str, Any], **settings: Any) -> tuple[float, float, Any]:
    """Give a search's seconds, its extra megabytes, and its winner with its table."""
    estimator, _, _, data = CASES[name]
    X, _, y, _ = train_test_split(*load(data), train_size=N_ROWS, random_state=0)

    def report(done: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        assert not hasattr(done, "guarantee_") or done.guarantee_.met
        return done.best_params_, done.cv_results_

    search = kind(estimator.set_params(random_state=0), grid, cv=5, **settings)
    return measure(partial(search.fit, X, y), report)


def grid_rows() -> Iterator[dict[str, str]]:
    """Give each method's speed over GridSearchCV, and its regret by GridSearchCV's table."""
    for name, (_, size, others, data) in CASES.items():
        grid = {size: _SIZES, **others}
        theirs, their_memory, (_, table) = _run(GridSearchCV, name, grid)
        row, scores = {"estimator": name, "data": data}, table["mean_test_score"]
        row["GridSearchCV"] = f"{theirs:.0f} s"
        for kind in (HalvingGridSearchCV, FCFTModelSelector):
            seconds, memory, (best, _) = _run(kind, name, grid, random_state=0)
            regret = scores.max() - scores[table["params"].index(best)]
            row[kind.__name__] = f"{theirs / seconds:.1f}×, {regret:.3f}"
        yield {**row, "MB, ours and GridSearchCV's": f"{memory:.0f}, {their_memory:.0f}"}


def many_sizes_rows() -> Iterator[dict[str, str]]:
    """Compare 100 sizes with the largest alone, which GridSearchCV fits on each fold and refits."""
    for name, (_, size, _, _) in list(CASES.items())[1:]:
        alone = _run(GridSearchCV, name, {size: [500]})[0]
        row = {"estimator": name, "500 rounds alone": f"{alone:.1f} s"}
        for label, optimization in [("100 sizes", "asymptotic"), ("on every fold", "exact")]:
            grid = {size: range(5, 505, 5)}
            seconds = _run(FCFTModelSelector, name, grid, optimization=optimization)[0]
            row[label] = f"{seconds / alone:.2f}"
        yield row


if __name__ == "__main__":
    print(markdown(grid_rows()), end="\n\n", flush=True)
    print(markdown(many_sizes_rows()))
