"""The ways to train a candidate: one folder each, behind `interface.Family`."""

from collections.abc import Mapping, Sequence

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.settings import Settings
from sk_fcft._families.ensemble.family import EnsembleFamily
from sk_fcft._families.incremental.family import IncrementalFamily
from sk_fcft._families.interface import Family, Group
from sk_fcft._families.linear.family import LinearFamily
from sk_fcft._families.network.family import NetworkFamily
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._scoring.scorers import Scoring

# Each is offered the candidates that those before it have left. The last takes any.
_FAMILIES: list[type[Family]] = [
    LinearFamily,
    NetworkFamily,
    EnsembleFamily,
    IncrementalFamily,
    PlainFamily,
]


def make_groups(
    candidates: Sequence[Candidate], scoring: Scoring, settings: Settings
) -> list[Group]:
    """Give each candidate to the first family that recognises it."""
    left, groups = dict(enumerate(candidates)), []
    for kind in _FAMILIES:
        family = kind(
            settings.solver, settings.exact, settings.whole_table, settings.like_grid_search
        )
        for members in family.group(left, scoring):
            first, sizes = left[members[0]], {i: family.size(left.pop(i)) for i in members}
            scorers = (scoring.for_candidate(first, name) for name in scoring.scorers)
            runs_user_code = bool(first.steps) or any(each.name is None for each in scorers)
            groups.append(Group(family, sizes, not (family.needs_workers or runs_user_code)))
    return groups


def own_fit_group(index: int) -> Group:
    """Make the group of a candidate that a fast path has left to its own `fit`."""
    return Group(PlainFamily(), {index: 0})


def break_tie(
    candidates: Mapping[int, Candidate], groups: Mapping[int, Group], tied: Sequence[int]
) -> int:
    """Let the family of the best of the tied candidates pick; of one model, its least size."""
    family = groups[tied[0]].family
    own = {index: candidates[index] for index in tied if groups[index].family is family}
    picked = family.break_tie(own)
    return next((index for index in groups[picked].smaller(picked) if index in own), picked)
