"""Plan what workers train ahead, and keep those results until the search asks for them."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sk_fcft._families.interface import Group
from sk_fcft._search.ahead import is_hopeful
from sk_fcft._search.board import Board
from sk_fcft._search.result import Result
from sk_fcft._search.spell import Leeway, Spell

# A round of this many seconds, or this many of its longest spells, repays the trip to the workers.
# A longer one trains more that a new leader would have made needless.
_ROUND_SECONDS, _ROUND_SPELLS = 0.6, 4
_GROUPS_PER_WORKER = 3


class Backlog:
    """Each candidate's results on each split that are not on the board yet, the earliest first."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._results: dict[int, dict[int, list[Result]]] = defaultdict(lambda: defaultdict(list))

    def add(self, index: int, spell: Spell) -> None:
        """Keep what is left of a candidate's results in a spell."""
        first = [spell.results[index]] if index in spell.results else []
        self._results[index][spell.split] += first + spell.later.get(index, [])

    def take(self, index: int, split: int, *, every: bool) -> list[Result]:
        """Hand out the next result, or `every` one, if there is any."""
        own = self._results[index][split]
        taken = own[: None if every else 1]
        del own[: len(taken)]
        return taken

    def forget(self, index: int) -> None:
        """Drop a candidate's results."""
        self._results.pop(index, None)

    def fill(
        self,
        asked: Sequence[Spell],
        paused: Mapping[tuple[Group, int], Spell],
        bars: Mapping[int, float],
        n_workers: int,
    ) -> list[Spell]:
        """Add hopeful candidates to a round, and give its spells the leeway to train them on."""
        spells = {(s.group, s.split): s for s in asked if s.group.family.takes_turns}
        if not spells:
            return list(asked)
        order = asked[0].order
        places = {index: key for key in paused for index in key[0].members}
        for index, bar in bars.items():
            key = places.get(index)
            if key is None or not (key[0].family.takes_turns and self._goes_on(index, key[1], bar)):
                continue
            if key not in spells and len(spells) < _GROUPS_PER_WORKER * n_workers:
                spells[key] = replace(paused[key], order=replace(order, indices=[]), is_spare=True)
            if key in spells:
                own = spells[key].order
                spells[key].order = replace(own, indices=sorted({*own.indices, index}))
        longest = max((s.seconds for s in spells.values() if s.seconds < math.inf), default=0.0)
        seconds = max(_ROUND_SECONDS, _ROUND_SPELLS * longest)
        leeway = Leeway(
            bars, time.time() + seconds, seconds * min(n_workers / len(spells) * 1.5, 1)
        )
        others = [spell for spell in asked if not spell.group.family.takes_turns]
        return others + [replace(spell, leeway=leeway) for spell in spells.values()]

    def _goes_on(self, index: int, split: int, bar: float) -> bool:
        ahead = self._results[index][split]
        latest = ahead[-1] if ahead else self._board.results[index].get(split)
        return latest is not None and is_hopeful(latest.report, bar)
