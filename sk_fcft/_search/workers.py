"""Run spells of training: here, on joblib's workers, or on a Dask cluster."""

import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing
from typing import Any, Self

from joblib import effective_n_jobs, parallel_config
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed

from sk_fcft._families.interface import Order, Report, Trainer
from sk_fcft._families.linear.batch import Batch
from sk_fcft._search.plan import Job

Spell = tuple[Job, Order]
Outcome = dict[int, Report] | Exception

_MOST_RESENDS = 5
_WORKER_TIMEOUT = 120


def _advance(
    trainer: Trainer, data: Any, order: Order, skip_if_late: bool, config: dict[str, Any]
) -> tuple[Trainer, Outcome]:
    if skip_if_late and order.out_of_time():
        return trainer, {}
    try:
        with config_context(**config):
            return trainer, trainer.advance(data, order)
    except Exception as error:
        return trainer, error


class Workers:
    """Wherever joblib's configuration and `n_jobs` say that training is to run."""

    def __init__(self, n_jobs: int | None, pre_dispatch: Any) -> None:
        self._n_jobs, self._pre_dispatch = n_jobs, pre_dispatch
        self._stack = ExitStack()
        self._parallel: Any = None
        self._scattered: dict[int, Any] = {}
        with parallel_config() as config:
            self._client: Any = None if n_jobs == 1 else getattr(config["backend"], "client", None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._scattered.clear()
        self._stack.__exit__(*exception)

    def run(self, spells: Sequence[Spell], n_certain: int) -> Iterator[tuple[Spell, Outcome]]:
        """Run the spells, updating each job's trainer.

        After the deadline spells are skipped, except for the first `n_certain`.
        """
        calls = [(spell, place >= n_certain) for place, spell in enumerate(spells)]
        if self._client is not None:
            results = self._on_cluster(calls)
        elif effective_n_jobs(self._n_jobs) > 1:
            results = self._on_workers(calls)
        else:
            results = self._here(calls)
        with closing(results):  # type: ignore[type-var]
            for spell, (trainer, outcome) in results:
                spell[0].trainer = trainer
                yield spell, outcome

    def _here(self, calls: Sequence[tuple[Spell, bool]]) -> Iterator[tuple[Spell, Any]]:
        for (job, order), skip in calls:
            yield (job, order), _advance(job.trainer, job.data, order, skip, get_config())

    def _on_workers(self, calls: Sequence[tuple[Spell, bool]]) -> Iterator[tuple[Spell, Any]]:
        # A batch is limited by memory traffic, and sending its data would cost more than it saves.
        yield from self._here([call for call in calls if isinstance(call[0][0].data, Batch)])
        away = [call for call in calls if not isinstance(call[0][0].data, Batch)]
        if len(away) <= 1:
            yield from self._here(away)
            return
        if self._parallel is None:
            # One pool for the whole run: joblib then writes each large array to disk only once,
            # and it limits the workers' BLAS threads to their share of the cores.
            pool = Parallel(
                self._n_jobs, pre_dispatch=self._pre_dispatch, batch_size=1, return_as="generator"
            )
            self._parallel = self._stack.enter_context(pool)
        away.sort(key=lambda call: -call[0][0].trainer.effort(call[0][1]))
        results = self._parallel(
            delayed(_advance)(job.trainer, job.data, order, skip, get_config())
            for (job, order), skip in away
        )
        try:
            yield from zip((spell for spell, _ in away), results, strict=True)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib warns of results left unread.
                results.close()

    def _on_cluster(self, calls: Sequence[tuple[Spell, bool]]) -> Iterator[tuple[Spell, Any]]:
        """Submit directly: joblib's Dask backend would send the data again for every call."""
        futures = [self._submit(*call) for call in calls]
        try:
            for place, (spell, skip) in enumerate(calls):
                for n_resends in range(_MOST_RESENDS + 1):
                    try:
                        result = futures[place][0].result()
                        break
                    except CancelledError:
                        # Dask reruns a lost task, but cannot bring back data lost with its workers.
                        if n_resends == _MOST_RESENDS:
                            raise
                        # The data's own status can lag behind, so the failure decides.
                        if self._scattered.get(id(spell[0].data)) is futures[place][1]:
                            del self._scattered[id(spell[0].data)]
                        futures[place] = self._submit(spell, skip)
                yield spell, result
        finally:
            self._client.cancel([task for task, _ in futures])

    def _submit(self, spell: Spell, skip: bool) -> tuple[Any, Any]:
        """Give the futures of the spell and of its data, which is sent if it is not there."""
        job, order = spell
        sent = self._scattered.get(id(job.data))
        if sent is None or sent.status != "finished":
            sent = self._scattered[id(job.data)] = self._scatter(job.data)
        arguments = job.trainer, sent, order, skip, get_config()
        return self._client.submit(_advance, *arguments, pure=False), sent

    def _scatter(self, data: Any, n_resends: int = _MOST_RESENDS) -> Any:
        self._client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        try:
            return self._client.scatter([data], broadcast=True, hash=False)[0]
        except (KeyError, OSError):  # Dask raises either if a worker goes while it is sending.
            if n_resends == 0:
                raise
        time.sleep(1)
        return self._scatter(data, n_resends - 1)
