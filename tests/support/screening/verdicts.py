"""Count how often a final score lies beyond a bound, and say which bounds pass."""

import numpy as np
import pandas as pd

PAIR = ["model", "metric"]
CASE = [*PAIR, "data", "setting"]
# An excess under this share of ε is rounding, or a solver's last digits.
_ROUNDING = 0.01
# A case has a fault of its own if its median fit ends beyond its bound by this share of ε.
_FAULT = 0.2


def excesses(readings: pd.DataFrame) -> pd.DataFrame:
    """Give the most by which each fit passed any of its bounds, in units of ε.

    A fit is on one split, or else pooled over all of them as a search would, with the split -1.
    """
    readings = readings.dropna(subset="final")
    by_step = readings.assign(variance=readings["margin"] ** 2).groupby(
        [*CASE, "alpha", "draw", "step"]
    )
    pooled = by_step[["lowest", "final", "epsilon", "variance"]].mean()
    pooled["margin"] = np.sqrt(pooled["variance"] / by_step.size())
    pooled = pooled[by_step.size() > 1].reset_index().assign(split=-1)
    both = pd.concat([readings, pooled])
    both["excess"] = (both["lowest"] - both["margin"] - both["final"]) / both["epsilon"]
    return both.groupby([*CASE, "alpha", "draw", "split"], as_index=False)["excess"].max()


def by_case(fits: pd.DataFrame) -> pd.DataFrame:
    """Summarise each data set and setting, the worst first."""
    fits = fits.assign(broken=fits["excess"] > _ROUNDING)
    cases = fits.groupby(CASE).agg(
        broken=("broken", "mean"), median=("excess", "median"), largest=("excess", "max")
    )
    return cases.sort_values(["broken", "largest"], ascending=False)


def by_pair(fits: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Judge each pair of model and metric at one α.

    It passes if no case has a fault, and if at most α/2 of its fits break a bound, both alone and
    pooled over their splits.
    """
    fits = fits[fits["alpha"] == alpha]
    fits = fits.assign(broken=fits["excess"] > _ROUNDING)
    alone, pooled = fits[fits["split"] >= 0].groupby(PAIR), fits[fits["split"] < 0].groupby(PAIR)
    pairs = pd.DataFrame(
        {
            "fits": alone.size(),
            "broken": alone["broken"].sum(),
            "alone": alone["broken"].mean(),
            "pooled": pooled["broken"].mean(),
            "faults": (by_case(fits)["median"] > _FAULT).groupby(PAIR).sum(),
        }
    )
    is_rare = pairs[["alone", "pooled"]].max(axis=1) <= alpha / 2
    return pairs.assign(passes=is_rare & (pairs["faults"] == 0))
