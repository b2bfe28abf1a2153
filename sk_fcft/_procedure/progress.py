"""What the progress bars of a search and of a simulation have in common."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from sk_fcft._procedure.history import Entry

_LONGEST_NAME = 32


class Bar:
    """A progress bar from ``verbose=1``, and a line for each pruning as well from ``verbose=2``."""

    def __init__(self, names: Sequence[str], verbose: int, total: int) -> None:
        self._names = names
        self._verbose = verbose
        self._told: set[tuple[int, int, str]] = set()
        self._bar: Any = None
        if verbose:
            # In a notebook without widgets tqdm draws text, which needs no warning.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm
            layout = "{desc} |{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=total, bar_format=layout, file=sys.stderr, miniters=0)

    def show(self, count: int, title: str, news: str, leader: int | None) -> None:
        """Move the bar to `count`, between a title and some news."""
        if self._bar is None:
            return
        name = "none" if leader is None else self._names[leader]
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."
        self._bar.set_description_str(title, refresh=False)
        self._bar.set_postfix_str(f"{news}, leader {name}", refresh=False)
        self._bar.update(count - self._bar.n)

    def tell_of_prunings(self, entries: Iterable[Entry]) -> None:
        """Print a line for each change of status that has not been printed yet."""
        for entry in entries if self._verbose >= 2 else ():
            news = entry.stage, entry.candidate, entry.status
            if entry.reason and news not in self._told:
                self._told.add(news)
                by = "" if entry.pruned_by is None else f" by {self._names[entry.pruned_by]}"
                name = self._names[entry.candidate]
                self._bar.write(f"stage {entry.stage}: {name} {entry.status}{by}: {entry.reason}")

    def close(self) -> None:
        """Draw the bar for the last time."""
        if self._bar is not None:
            self._bar.close()
