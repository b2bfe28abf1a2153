"""What the scheduler is told of a group of candidates, in place of their family."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto


class Steps(Enum):
    """How a fit can be divided into training steps."""

    # A fit runs to its end.
    NONE = auto()
    # A candidate takes steps on its first split, whatever other candidates do.
    ALONE = auto()
    # As ALONE, but the members of a group that take a step at once cost little more than one.
    SIDE_BY_SIDE = auto()
    # As ALONE, but a first step estimates the whole fit so well that every split begins with one.
    ON_EVERY_SPLIT = auto()
    # A fit cannot pause. It takes its steps in one run, and to go on later it must start again.
    IN_ONE_RUN = auto()


@dataclass(frozen=True, eq=False)
class Cost:
    """How the candidates of one group can be advanced, and which of them come for free.

    Attributes
    ----------
    sizes : mapping
        Each member's size. A fit also scores the smaller members. 0 stands for no size.
    may_run_early : bool
        False if a result depends on the other candidates of its job, which must then be no guess.
    looks_first : bool
        Whether a fit that cannot pause is first run for one epoch, to see how soon to run it.
    chains : mapping
        A key for each member. Only those with the same key share a fit.
    """

    sizes: Mapping[int, int]
    steps: Steps = Steps.NONE
    may_run_early: bool = True
    looks_first: bool = False
    chains: Mapping[int, Hashable] = field(default_factory=dict)

    def smaller(self, index: int) -> list[int]:
        """List the members that a fit of this one scores for free, the smallest first."""
        sizes = self.sizes
        if sizes[index] == 0:
            return []
        chain = [i for i in sizes if self.chains.get(i) == self.chains.get(index)]
        return sorted((i for i in chain if sizes[i] < sizes[index]), key=sizes.__getitem__)

    def is_largest(self) -> dict[int, bool]:
        """Return, for each member, whether no fit of another scores it for free."""
        rising = sorted(self.sizes, key=self.sizes.__getitem__)
        largest = {self.chains.get(index): self.sizes[index] for index in rising}
        return {index: self.sizes[index] == largest[self.chains.get(index)] for index in rising}
