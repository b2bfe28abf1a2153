"""The stage loop: the paper's Algorithm 1."""

from collections.abc import Callable, Sequence

from sk_fcft._procedure.schedule import Stage
from sk_fcft._simulation.comparison import Comparison
from sk_fcft._simulation.interface import Reports, Systems
from sk_fcft._simulation.race import Race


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
            while race.leader is not None:
                leader, decided = race.leader, stage is last or race.survivors.size == 1
                # Rivals that the stage cannot resolve from the leader can wait for a later one.
                resolved = stage is not last and race.reached <= stage.resolution
                if not resolved and (behind := race.behind()):
                    take_in(systems.optimize(behind, stage))
                elif decided and not race.finished[leader]:
                    take_in(systems.finish([leader], last))
                    race.finished[leader] = True
                else:
                    break
            if race.leader is None or (
                race.survivors.size == 1 and race.reached <= last.resolution
            ):
                break
    finally:
        comparison.rank(race)
        if race.leader is not None:
            race.select(race.leader)
