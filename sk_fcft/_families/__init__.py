"""The lower level: one folder for each way to train, behind `interface.Family`."""

from collections.abc import Mapping, Sequence
from typing import Any

from scipy import sparse

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.dataset import Dataset
from sk_fcft._data.settings import Settings
from sk_fcft._families.ensemble.family import EnsembleFamily
from sk_fcft._families.ensemble.rounds import BoosterFamily
from sk_fcft._families.forest.family import ForestFamily
from sk_fcft._families.grouping import SearchShape
from sk_fcft._families.interface import Family, Group
from sk_fcft._families.linear.family import LinearFamily
from sk_fcft._families.network.family import NetworkFamily
from sk_fcft._families.own_loop.keras import KerasFamily
from sk_fcft._families.own_loop.partial_fit import IncrementalFamily
from sk_fcft._families.own_loop.protocol import ProtocolFamily
from sk_fcft._families.own_loop.skorch import SkorchFamily
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._families.sgd.family import SGDFamily
from sk_fcft._families.shared_work.kernel_machines import KernelFamily
from sk_fcft._families.shared_work.neighbours import NeighboursFamily
from sk_fcft._families.shared_work.paths import PathFamily
from sk_fcft._families.shared_work.trees import TreeFamily
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Cost

# Each is offered the candidates that those before it have left. The last takes any.
FAMILIES: list[type[Family]] = [
    PathFamily,
    LinearFamily,
    SGDFamily,
    NetworkFamily,
    ForestFamily,
    BoosterFamily,
    EnsembleFamily,
    KernelFamily,
    NeighboursFamily,
    TreeFamily,
    ProtocolFamily,
    SkorchFamily,
    KerasFamily,
    IncrementalFamily,
    PlainFamily,
]


def make_groups(
    candidates: Sequence[Candidate], dataset: Dataset, scoring: Scoring, settings: Settings
) -> list[Group]:
    """Give each candidate to the first family that recognises it. A repeated point needs none."""
    left = {
        index: candidate for index, candidate in enumerate(candidates) if candidate.repeats is None
    }
    shape = _shape_of(dataset, settings, n_candidates=len(left))
    obstacles: dict[int, str] = {}
    groups = []
    for kind in FAMILIES:
        family = kind(
            solver=settings.solver,
            exact=settings.exact,
            whole_table=settings.whole_table,
            shape=shape,
        )
        offered = {
            index: candidate
            for index, candidate in left.items()
            if kind.calls_own_fit or not (candidate.resamples or candidate.takes_validation)
        }
        for index, candidate in offered.items():
            if obstacle := family.obstacle(candidate, scoring):
                obstacles.setdefault(index, obstacle)
        for indices in family.group(offered, scoring):
            members = {index: left.pop(index) for index in indices}
            groups.append(_make_group(family, members, scoring, obstacles=obstacles))
    return groups


def _make_group(
    family: Family,
    members: Mapping[int, Candidate],
    scoring: Scoring,
    obstacles: Mapping[int, str],
) -> Group:
    first = next(iter(members.values()))
    scorers = (scoring.for_candidate(first, name) for name in scoring.scorers)
    runs_user_code = bool(first.steps) or any(scorer.name is None for scorer in scorers)
    sizes = {index: family.size(candidate) for index, candidate in members.items()}
    cost = Cost(
        sizes,
        family.steps,
        may_run_early=not family.is_approximate,
        looks_first=family.looks_first(first, max(sizes.values())),
        chains={index: family.chain(candidate) for index, candidate in members.items()},
    )
    return Group(
        family,
        cost,
        parts={index: family.part(candidate) for index, candidate in members.items()},
        obstacles={index: obstacles[index] for index in members if index in obstacles},
        is_fast_path=not isinstance(family, PlainFamily),
        is_local=family.is_quick and not runs_user_code,
    )


def _shape_of(dataset: Dataset, settings: Settings, n_candidates: int) -> SearchShape:
    X = dataset.rows.X
    train_scores = bool(settings.return_train_score)
    n_train = max(dataset.train(split).size for split in dataset.splits)
    n_held_out = max(dataset.validation(split).size for split in dataset.splits)
    shape: Any = () if sparse.issparse(X) else getattr(X, "shape", ())
    return SearchShape(
        n_candidates=n_candidates,
        n_train_rows=n_train,
        n_scored_rows=max(n_held_out, n_train * train_scores),
        n_columns=shape[1] if len(shape) == 2 else 0,
        has_flat_target=dataset.rows.has_flat_target,
        train_scores=train_scores,
        may_stop_early=settings.may_estimate,
    )


def own_fit_group(index: int) -> Group:
    """Make the group of a candidate that a fast path has left to its own `fit`."""
    return Group(PlainFamily(), Cost({index: 0}), is_fast_path=False)


def break_tie(
    candidates: Mapping[int, Candidate], groups: Mapping[int, Group], tied: Sequence[int]
) -> int:
    """Pick among tied candidates. The best one's family picks, and then the smallest size wins."""
    family = groups[tied[0]].family
    own = {index: candidates[index] for index in tied if groups[index].family is family}
    own = {index: candidate for index, candidate in own.items() if candidate.repeats is None}
    picked = family.break_tie(own)
    return next((index for index in groups[picked].cost.smaller(picked) if index in own), picked)


def ignored_by(estimator: Any) -> set[str]:
    """Name the parameters that any family knows to have no effect on a last step."""
    return {name for family in FAMILIES for name in family.ignored(estimator)}


def advice_on(candidates: Sequence[Candidate]) -> list[str]:
    """Return a sentence on each way in which the candidates could share more work."""
    return [sentence for family in FAMILIES if (sentence := family.advice(candidates))]
