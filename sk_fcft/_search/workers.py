"""Run spells wherever joblib's configuration and `n_jobs` say."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, Self

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from sk_fcft._search.ahead import run_ahead
from sk_fcft._search.cluster import Cluster
from sk_fcft._search.remote import Caller, Raised, run_remotely
from sk_fcft._search.spell import Spell
from sk_fcft._search.task import Task

# The seconds that it takes to send a round of trainers to the workers, and to get them back.
_ROUND_TRIP = 0.1


class Workers:
    """This process, joblib's workers, or a Dask cluster."""

    def __init__(self, task: Task, n_jobs: int | None, pre_dispatch: Any, caller: Caller) -> None:
        self._task, self._n_jobs, self._pre_dispatch = task, n_jobs, pre_dispatch
        self._caller, self._stack = caller, ExitStack()
        self._parallel: Any = None
        with parallel_config() as config:
            client = None if n_jobs == 1 else getattr(config["backend"], "client", None)
        self._cluster = None if client is None else Cluster(client, task, caller)
        self.size: int = effective_n_jobs(n_jobs) if self._cluster is None else self._cluster.size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._task.cache.clear()
        if self._cluster is not None:
            self._cluster.close()
        self._parallel = None
        self._stack.__exit__(*exception)

    def run(self, spells: Sequence[Spell], n_certain: int) -> Iterator[Spell]:
        """Run the spells, and give each back with its results.

        After the deadline spells are skipped, except for the first `n_certain`.
        """
        calls = [(spell, place >= n_certain) for place, spell in enumerate(spells)]
        if self._cluster is not None:
            done = self._cluster.run(calls)
        else:
            away = [call for call in calls if self._is_worth_sending(call[0])]
            if self.size == 1 or self._is_brief([each for each, _ in away]):
                away = []
            for spell, skip in calls:
                stays = not (away and self._is_worth_sending(spell))
                if stays and not (skip and spell.is_late()):
                    yield run_ahead(self._task, spell)
            # Long spells go first, so that the workers end a round at about the same time.
            away.sort(
                key=lambda call: (call[0].is_spare, 0 if call[0].is_spare else -call[0].seconds)
            )
            done = self._on_workers(away)
        with closing(done):
            for each in done:
                yield each.raise_again() if isinstance(each, Raised) else each

    def _is_brief(self, spells: Sequence[Spell]) -> bool:
        """Tell whether running them side by side would save less time than sending them takes."""
        if len(spells) <= 1:
            return True
        if any(spell.order.finish or spell.leeway or self._has_steps(spell) for spell in spells):
            return False
        return sum(sorted(spell.seconds for spell in spells)[:-1]) < _ROUND_TRIP

    def _has_steps(self, spell: Spell) -> bool:
        return bool(self._task.candidates[spell.group.members[0]].steps)

    def _is_worth_sending(self, spell: Spell) -> bool:
        return self._has_steps(spell) or not spell.group.family.stays_home

    def _on_workers(self, calls: Sequence[tuple[Spell, bool]]) -> Generator[Spell | Raised]:
        if not calls:
            return
        # One pool for the whole search: joblib then writes each large array to disk only once,
        # and it limits the workers' BLAS threads to their share of the cores.
        self._parallel = self._parallel or self._stack.enter_context(self._pool())
        results = self._parallel(
            delayed(run_remotely)(
                self._task.part(spell.group, spell.split), spell, self._caller, skip
            )
            for spell, skip in calls
        )
        try:
            for result in results:  # noqa: UP028, as `yield from` would close it outside the filter.
                yield result
        finally:
            if isinstance(results, Generator):
                with warnings.catch_warnings(action="ignore"):  # joblib warns of unread results.
                    results.close()

    def _pool(self) -> Any:
        settings = {"n_jobs": self._n_jobs, "pre_dispatch": self._pre_dispatch, "batch_size": 1}
        try:
            return Parallel(**settings, return_as="generator")
        except ValueError:  # The multiprocessing backend gives its results all at once.
            return Parallel(**settings)
