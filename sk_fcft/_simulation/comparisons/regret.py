"""Compare systems by samples, for no longer than it takes to bound a winner's regret."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._simulation.comparisons.outputs import Outputs
from sk_fcft._simulation.comparisons.tally import Tally
from sk_fcft._simulation.race import Race

# A block is this fraction of the samples so far, which bounds the samples drawn in vain.
_BLOCK_GROWTH = 1 / 10
_MOST_CELLS = 2**20


@dataclass
class RegretComparison:
    """Bounds how far each system can be behind each other one, and prunes on that.

    Only the bounds against the best system can spoil the result, and each of those serves twice:
    the best is never found to be beaten, and no system is found to be nearer to it than it is.

    Parameters
    ----------
    draw : callable
        ``draw(indices, size)`` gives the next paired samples, of shape (size, len(indices)).
    epsilon : float
        The last stage's resolution. The run ends as soon as one system is within it of all others.
    """

    draw: Callable[[Indices, int], Floats]
    outputs: Outputs
    epsilon: float
    _compared_in: int = field(default=0, init=False)

    def prune(self, race: Race) -> None:
        """Sample until there is a winner, or all that remain are within the stage's resolution."""
        stage = race.stage
        systems = race.survivors
        if stage.number == self._compared_in:
            return
        self._compared_in = stage.number
        is_last = stage.resolution <= self.epsilon
        width = float(race.below[systems].max() + race.above[systems].max())
        slack = stage.resolution / (1 if is_last else 2) - width
        significance = stage.significance / max(systems.size - 1, 1)

        tally = Tally(self._sample(race, systems, self.outputs.n_first))
        self._observe(race, systems, tally)
        self.outputs.watch_constants(
            systems, tally, lambda own, size: self._sample(race, own, size)
        )
        inspected = 0
        while True:
            regrets = self._regrets(race, systems, tally, slack=slack, significance=significance)
            # Nothing is decided on samples that have not been looked at.
            if tally.n >= 2 * inspected or self._is_news(race, regrets):
                self.outputs.inspect(tally)
                regrets = self._regrets(
                    race, systems, tally, slack=slack, significance=significance
                )
                inspected = tally.n
                self._observe(race, systems, tally)
            remain = self._drop_beaten(race, systems, regrets)
            systems = systems[remain]
            worst = regrets[np.ix_(remain, remain)].max(axis=1)
            tally.keep(remain)
            # In case the run is cut short, an earlier stage's bound stands until a better one.
            if worst.min() < race.reached or race.leader not in systems:
                race.leader = int(systems[worst.argmin()])
                race.reached = float(worst.min())
            if worst.min() <= self.epsilon:
                self._settle(race, systems, tally, is_close=worst <= self.epsilon)
                return
            if worst.max() <= stage.resolution:
                return
            size = max(1, min(int(tally.n * _BLOCK_GROWTH), _MOST_CELLS // systems.size))
            try:
                tally.add(self._sample(race, systems, size))
            except BaseException:
                self._observe(race, systems, tally)
                raise

    def rank(self, race: Race) -> None:
        """Keep the leader whose regret was bounded; without one, lead with the lowest mean."""
        sampled = race.remaining & ~np.isnan(race.loss)
        if race.leader is None and sampled.any():
            race.leader = int(np.where(sampled, race.loss, np.inf).argmin())

    def _regrets(
        self, race: Race, systems: Indices, tally: Tally, slack: float, significance: float
    ) -> Floats:
        """Bound how far each row's optimum is behind each column's, should that be the best."""
        highest = tally.mean + race.above[systems]
        lowest = tally.mean - race.below[systems]
        regrets = np.subtract.outer(highest, lowest)
        regrets += self.outputs.bound(systems, tally, slack, significance)
        np.fill_diagonal(regrets, 0.0)
        return np.asarray(regrets)

    def _is_news(self, race: Race, regrets: Floats) -> bool:
        worst = regrets.max(axis=1)
        ends = worst.min() <= self.epsilon or worst.max() <= race.stage.resolution
        return bool(ends or regrets.min() < 0)

    def _drop_beaten(self, race: Race, systems: Indices, regrets: Floats) -> Mask:
        beaten = regrets.min(axis=0) < 0
        for place in np.flatnonzero(beaten).tolist():
            by = int(systems[regrets[:, place].argmin()])
            race.prune(int(systems[place]), by, "clearly worse than another system")
        return np.asarray(~beaten)

    def _settle(self, race: Race, systems: Indices, tally: Tally, is_close: Mask) -> None:
        """Lead with the lowest mean of the systems that keep the promise, and drop the others."""
        self._observe(race, systems, tally)
        race.leader = int(systems[np.where(is_close, tally.mean, np.inf).argmin()])
        race.reached = self.epsilon
        is_last = race.stage.resolution <= self.epsilon
        # Before the last stage the run can end only with one system left.
        for index in systems[~is_close if is_last else systems != race.leader].tolist():
            race.prune(index, race.leader, "cannot beat the leader by more than epsilon")

    def _sample(self, race: Race, systems: Indices, size: int) -> Floats:
        started = time.perf_counter()
        samples = self.draw(systems, size)
        seconds = (time.perf_counter() - started) / systems.size
        for index in systems.tolist():
            race.charge(index, size * self.outputs.batch_size, seconds)
        return samples

    def _observe(self, race: Race, systems: Indices, tally: Tally) -> None:
        # The winner is picked for its luck too, so the intervals are to hold all at once.
        errors = self.outputs.errors(systems, tally, race.stage.significance / len(race.loss))
        for index, mean, error in zip(systems.tolist(), tally.mean, errors, strict=True):
            race.observe(index, mean, error)
