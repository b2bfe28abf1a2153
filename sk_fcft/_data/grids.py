"""Check, count and sample a grid, without listing its points."""

from collections.abc import Iterator
from typing import Any

from sklearn.model_selection import ParameterGrid

from sk_fcft._data.rows import Params

MOST_CANDIDATES = 1_000_000
# Before `fit`, a grid is represented by this many of its points.
N_FEW_POINTS = 100


def checked_grid(param_grid: Any) -> ParameterGrid:
    """Read `param_grid`. None has one point, with no parameters."""
    grids = param_grid if isinstance(param_grid, list) else [param_grid]
    for grid in (grid for grid in grids if isinstance(grid, dict)):
        for name, values in grid.items():
            if hasattr(values, "rvs"):
                raise TypeError(
                    f"param_grid must list values, but {name!r} has a distribution. To draw from "
                    "distributions, use FCFTRandomizedSearchCV."
                )
    return ParameterGrid({} if param_grid is None else param_grid)


def count_points(points: Any) -> int:
    """Count the points of a ParameterGrid or a ParameterSampler. `len` fails beyond 2⁶³."""
    return int(points.__len__())


def check_count(n_candidates: int) -> None:
    """Refuse more candidates than any search could hold in memory and train."""
    if n_candidates > MOST_CANDIDATES:
        raise ValueError(
            f"There are {n_candidates:,} candidates, and a search takes at most "
            f"{MOST_CANDIDATES:,}. List fewer values, or draw fewer points with "
            "FCFTRandomizedSearchCV."
        )


def few_points(grid: ParameterGrid) -> Iterator[Params]:
    """Yield all the points of a small grid. For a large one, step through every list at once."""
    if count_points(grid) <= N_FEW_POINTS:
        yield from grid
        return
    for lists in grid.param_grid:
        longest = max(map(len, lists.values()), default=1)
        n_points = min(longest, N_FEW_POINTS)
        for place in (number * (longest - 1) // max(n_points - 1, 1) for number in range(n_points)):
            yield {name: values[place * len(values) // longest] for name, values in lists.items()}
