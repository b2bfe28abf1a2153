"""One run of `select_best`: the stage loop, which is the paper's Algorithm 1, and its early end."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Protocol

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.progress import Bar
from sk_fcft._procedure.schedule import Stage
from sk_fcft._simulation.comparisons.outputs import Outputs, departure
from sk_fcft._simulation.comparisons.paper import SampledComparison
from sk_fcft._simulation.comparisons.regret import RegretComparison
from sk_fcft._simulation.comparisons.tally import Tally
from sk_fcft._simulation.race import Race, Reports
from sk_fcft._simulation.request import SelectionRequest
from sk_fcft._simulation.sampling.budget import OutOfBudgetError
from sk_fcft._simulation.simulator import Simulator


class Systems(Protocol):
    """Systems that are optimized a group at a time, so that work can be batched or sent away."""

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring each system to ``stage.tolerance``, and report on it."""

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Solve the winner to the tolerance of `stage`, which is the last of the schedule."""


class Comparison(Protocol):
    """The pruning step of a stage."""

    def prune(self, race: Race) -> None:
        """Prune what the evidence rules out, and set ``race.leader`` and ``race.reached``."""

    def rank(self, race: Race) -> None:
        """Set ``race.leader`` and ``race.reached`` from what is known, at no cost."""


def run_stages(
    race: Race,
    systems: Systems,
    comparison: Comparison,
    schedule: Sequence[Stage],
    watch: Callable[[], None],
) -> None:
    """Optimize and prune, stage by stage, until one system remains or the schedule ends.

    The result is left in `race`, which names the best system so far even if an exception ends
    the run. `watch` is called after every pruning step.
    """

    def take_in(reports: Reports) -> None:
        for index, progress in reports:
            race.record(index, progress)
        comparison.prune(race)
        watch()

    last = schedule[-1]
    try:
        for stage in schedule:
            race.enter(stage)
            take_in(systems.optimize(race.behind(), stage))
            while (leader := race.leader) is not None:
                is_decided = stage is last or race.survivors.size == 1
                # If no rival can be ahead by more than the stage's resolution, they all can wait.
                can_wait = stage is not last and race.reached <= stage.resolution
                if not can_wait and (behind := race.behind()):
                    take_in(systems.optimize(behind, stage))
                elif is_decided and not race.finished[leader]:
                    take_in(systems.finish([leader], last))
                    race.finished[leader] = True
                else:
                    break
            has_won = race.survivors.size == 1 and race.reached <= last.resolution
            if has_won or race.leader is None:
                break
    finally:
        comparison.rank(race)
        if race.leader is not None:
            race.select(race.leader)


class Selection:
    """Runs the stages. It always ends with a leader.

    Attributes
    ----------
    outputs : Outputs
        What was assumed of the outputs, and what they showed.
    allows_non_normal : bool
        Whether the comparison allows for what they showed. The paper's does not.
    cut_short : OutOfBudgetError, KeyboardInterrupt or None
        What ended the run early, if anything did.
    """

    def __init__(self, systems: Simulator, request: SelectionRequest) -> None:
        self.systems = systems
        self.request = request
        self.race = Race(request.n_systems, request.schedule[0])
        limits = request.output_range
        width = None if limits is None else limits[1] - limits[0]
        self.outputs = Outputs(request.n_first, request.batch_size, width)
        self.allows_non_normal = limits is not None or not request.paper
        self.cut_short: OutOfBudgetError | KeyboardInterrupt | None = None

    def run(self, verbose: int) -> None:
        """Race the systems."""
        systems = self.systems
        schedule = self.request.schedule
        race = self.race
        names = [optimizer.oracle.name for optimizer in systems.optimizers]
        try:
            with closing(Bar(names, verbose, len(schedule))) as bar:
                systems.tick = lambda: self._show(bar, race.stage.number - 1)
                systems.check_plan()
                run_stages(
                    race,
                    systems,
                    comparison=self._comparison(),
                    schedule=schedule,
                    watch=systems.tick,
                )
                self._show(bar, len(schedule))
        except (OutOfBudgetError, KeyboardInterrupt) as stop:
            self.cut_short = stop
            systems.tick = lambda: None
            if race.leader is None:
                self._pick_from_few_samples()
            for index in race.survivors.tolist():
                n_gradients, n_evaluations = systems.unreported(index)
                race.charge(index, n_evaluations, 0.0, n_gradients)

    def _comparison(self) -> Comparison:
        request = self.request
        if self.allows_non_normal:
            return RegretComparison(
                self.systems.draw, self.outputs, request.schedule[-1].resolution
            )
        return SampledComparison(self._draw_and_inspect, request.n_first, request.batch_size)

    def _draw_and_inspect(self, indices: Indices, size: int) -> Floats:
        samples = self.systems.draw(indices, size)
        if size == self.request.n_first and self.outputs.non_normality is None:
            is_still = (samples == samples[0]).all(axis=0).any()
            self.outputs.non_normality = "have ties" if is_still else departure(samples)
        return samples

    def _pick_from_few_samples(self) -> None:
        """Pick a leader among systems that were never compared, from what samples can be had."""
        race = self.race
        systems = self.systems
        request = self.request
        left = request.max_evaluations - systems.n_evaluations
        size = int(min(request.n_first, left / (request.n_systems * request.batch_size)))
        if self.cut_short is not None and self.cut_short.args == ("max_time",):
            size = min(size, 2)
            systems.deadline = math.inf
        race.leader = 0
        if size > 0 and not isinstance(self.cut_short, KeyboardInterrupt):
            with suppress(OutOfBudgetError):
                tally = Tally(systems.draw(race.survivors, size))
                race.leader = int(tally.mean.argmin())
                for index, mean in enumerate(tally.mean):
                    race.observe(index, mean, math.inf)
                    race.charge(index, size * request.batch_size, 0.0)
        race.select(race.leader)

    def _show(self, bar: Bar, n_stages_done: int) -> None:
        race = self.race
        systems = self.systems
        bar.tell_of_prunings(race.entries.values())
        reached = f", within {race.reached:.2g} of the best" if math.isfinite(race.reached) else ""
        bar.show(
            n_stages_done,
            f"stage {race.stage.number}/{len(self.request.schedule)}",
            f"{systems.n_gradients:,} gradients, {systems.n_evaluations:,} evaluations, "
            f"{race.survivors.size} left{reached}",
            race.leader,
        )
