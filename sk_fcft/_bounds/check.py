"""Hold the intervals of a search against what further training shows, and drop a bound that fails.

This is a second defence. It sees only the candidates that are trained further, and a candidate that
was wrongly pruned is not among them.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from scipy.special import bdtrc

# A bound is dropped once a sound one would be broken as often with less than this probability.
_LEVEL = 0.05
# A fit that ends beyond its bound by less than this share of ε could not have changed the winner.
_HARMLESS = 0.1


@dataclass
class _Fit:
    """The tightest bound that a fit has had, its width, and the most that a bound was broken by."""

    bound: float = -math.inf
    width: float = math.inf
    excess: float = 0.0
    is_gross: bool = False
    has_ended: bool = False


@dataclass
class _Record:
    """One family's fits that have had a bound, and those of them that went beyond it."""

    fits: dict[Hashable, _Fit] = field(default_factory=dict)
    beyond: dict[Hashable, _Fit] = field(default_factory=dict)


class BoundCheck:
    """Counts, for each family, the fits that did better than an earlier interval allowed.

    Parameters
    ----------
    significance : float
        The probability with which a sound bound is ever broken by one fit.

    Attributes
    ----------
    dropped : dict
        For each family whose bound is no longer trusted, the fits that broke it, and those that
        could have. A family stays here for the rest of the search.
    """

    def __init__(self, significance: float) -> None:
        self._significance = significance
        self._records: dict[str, _Record] = defaultdict(_Record)
        self.dropped: dict[str, tuple[int, int]] = {}

    def add(
        self, family: str, key: Hashable, loss: float, below: float, above: float, *, final: bool
    ) -> None:
        """Take in a fit's next interval, which is from ``loss - below`` to ``loss + above``."""
        record = self._records[family]
        if (fit := record.fits.get(key)) is not None:
            fit.has_ended = final
            excess = fit.bound - (loss if final else loss + above)
            if excess > fit.excess:
                fit.excess = excess
                fit.is_gross |= excess > fit.width
                record.beyond[key] = fit
        if not final and math.isfinite(loss - below):
            fit = record.fits.setdefault(key, _Fit())
            if loss - below > fit.bound:
                fit.bound = loss - below
                fit.width = below

    def review(self, epsilon: float) -> None:
        """Drop the bounds that were broken too often, or once by more than their own width."""
        for family, record in self._records.items():
            broken = [fit for fit in record.beyond.values() if fit.excess > _HARMLESS * epsilon]
            if not broken or family in self.dropped:
                continue
            n_tested = sum(fit.has_ended for fit in record.fits.values())
            n_tested += sum(not fit.has_ended for fit in broken)
            chance = bdtrc(len(broken) - 1, n_tested, self._significance)
            if chance < _LEVEL or any(fit.is_gross for fit in broken):
                self.dropped[family] = len(broken), n_tested

    def notes(self) -> list[str]:
        """Say which bounds were dropped."""
        return [
            f"Early stopping was turned off for the {family!r} solver, because {n_broken} of "
            f"{n_tested} fits ended better than had been expected. The candidates that had been "
            "stopped were trained on, so the search took longer."
            for family, (n_broken, n_tested) in self.dropped.items()
        ]
