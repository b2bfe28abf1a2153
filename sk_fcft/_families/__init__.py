"""The ways to train a candidate: one folder each, behind `interface.Family`."""

from collections.abc import Sequence

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.settings import Settings
from sk_fcft._families.ensemble.family import EnsembleFamily
from sk_fcft._families.incremental.family import IncrementalFamily
from sk_fcft._families.interface import Family, Group
from sk_fcft._families.linear.family import LinearFamily
from sk_fcft._families.network.family import NetworkFamily
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._scoring.scorers import Scoring

# Each is offered the candidates that those before it have left. The plain way takes any.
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
        family = kind(settings.solver, exact=settings.exact)
        for members in family.group(left, scoring):
            groups.append(Group(family, tuple(members)))
            for index in members:
                del left[index]
    return groups


def plain_group(index: int) -> Group:
    """Make the group of a candidate on which a shortcut has failed."""
    return Group(PlainFamily(), (index,))
