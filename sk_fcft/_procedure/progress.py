"""Show a run as it goes."""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

from sk_fcft._procedure.race import Race

_LONGEST_NAME = 32


class ProgressBar:
    """A bar over the stages at ``verbose=1``, and a line per pruning as well from ``verbose=2``.

    `work` says in a few words what has been done.
    """

    def __init__(
        self, names: Sequence[str], n_stages: int, verbose: int, work: Callable[[], str]
    ) -> None:
        self._names, self._n_stages, self._verbose = names, n_stages, verbose
        self._work = work
        self._bar: Any = None
        self._told: set[tuple[int, int, str]] = set()

    def __enter__(self) -> Self:
        if self._verbose:
            # In a notebook without widgets tqdm draws text, which needs no warning.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm
            self._bar = tqdm(
                desc=f"stage 1/{self._n_stages}",
                total=self._n_stages,
                bar_format="{desc} |{bar}| {elapsed}{postfix}",
                file=sys.stderr,
                miniters=0,
            )
        return self

    def __exit__(self, kind: Any, *exception: Any) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.update(self._n_stages - self._bar.n)
            self._bar.close()

    def show(self, race: Race) -> None:
        """Show the standings after a pruning step."""
        if self._bar is None:
            return
        if self._verbose >= 2:
            self._tell_of_prunings(race)
        leader = "none" if race.leader is None else self._names[race.leader]
        if len(leader) > _LONGEST_NAME:
            leader = f"{leader[: _LONGEST_NAME - 3]}..."
        reached = f", within {race.reached:.2g} of the best" if math.isfinite(race.reached) else ""
        self._bar.total = self._n_stages = max(self._n_stages, race.stage.number)
        self._bar.set_description_str(f"stage {race.stage.number}/{self._n_stages}", refresh=False)
        news = f"{race.survivors.size} left, leader {leader}{reached}"
        self._bar.set_postfix_str(", ".join(filter(None, [self._work(), news])), refresh=False)
        self._bar.update(race.stage.number - 1 - self._bar.n)

    def _tell_of_prunings(self, race: Race) -> None:
        for entry in race.entries.values():
            news = entry.stage, entry.candidate, entry.status
            if entry.reason and news not in self._told:
                self._told.add(news)
                by = "" if entry.pruned_by is None else f" by {self._names[entry.pruned_by]}"
                name = self._names[entry.candidate]
                self._bar.write(f"stage {entry.stage}: {name} {entry.status}{by}: {entry.reason}")
