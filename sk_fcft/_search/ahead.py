"""Keep workers busy with the spells that the search is likely to ask for next.

A candidate that trains in epochs takes the same steps whenever it is run. So its next results can
be made early and handed out one by one, and the search decides just as it would on one core.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import replace

from sk_fcft._families.interface import Report
from sk_fcft._search.result import Result, is_unscored
from sk_fcft._search.spell import Spell, run_spell
from sk_fcft._search.task import Task


def is_hopeful(report: Report, bar: float) -> bool:
    """Tell whether a candidate has training left, and may end with a loss under `bar`."""
    progress = report.progress
    return not (progress.final or progress.failure) and progress.loss - progress.below < bar


def run_ahead(task: Task, spell: Spell) -> Spell:
    """Run a spell, and then more for as long as its `leeway` allows."""
    leeway, order, started = spell.leeway, spell.order, time.time()
    if leeway is None:
        return run_spell(task, spell)
    until = min(leeway.until, started + leeway.seconds, order.deadline)
    steps: dict[int, list[Result]] = {}
    while spell.order.indices:
        spell = run_spell(task, spell)
        for index, result in _with_scores(task, spell).items():
            steps.setdefault(index, []).append(result)
        going = [
            index
            for index, result in spell.results.items()
            if is_hopeful(result.report, leeway.bars.get(index, -math.inf))
            and time.time() + spell.seconds / 2 < until
        ]
        spell = replace(spell, order=replace(order, indices=going))
    results = {index: own.pop(0) for index, own in steps.items()}
    return replace(spell, order=order, results=results, later=steps)


def _with_scores(task: Task, spell: Spell) -> Mapping[int, Result]:
    """Score now what would be scored if it were pruned: by then the trainer may have gone on."""
    known = {
        index: result.report.without_work()
        for index, result in spell.results.items()
        if is_hopeful(result.report, math.inf) and is_unscored(task, index, result.report)
    }
    scored = run_spell(task, replace(spell, known=known)).results if known else {}
    return {
        index: replace(result, if_pruned=replace(scored[index], model=None))
        if index in known
        else result
        for index, result in spell.results.items()
    }
