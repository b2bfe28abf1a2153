"""The stage loop on scripted numbers, with no training."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sk_fcft._procedure.comparison import ExactComparison
from sk_fcft._procedure.history import history_frame
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import make_schedule
from sk_fcft._procedure.stages import run_stages
from sk_fcft._procedure.systems import Progress


class Shrinking:
    """Systems whose honest error intervals halve at every spell."""

    def __init__(self, optima, seed):
        self.optima, self.rng = optima, np.random.default_rng(seed)
        self.widths = self.rng.uniform(0, 2, len(optima))
        self.spells = np.zeros(len(optima), dtype=int)

    def optimize(self, indices, stage):
        for index in indices:
            self.widths[index] /= 2
            self.spells[index] += 1
            width = self.widths[index]
            loss = self.optima[index] + self.rng.choice([-1, 1, self.rng.uniform(-1, 1)]) * width
            yield index, Progress(loss, width, width, n_train_samples=1)

    finish = optimize


def run(systems, n_systems, epsilon, n_stages=None):
    schedule = make_schedule(n_systems, epsilon, 0.05, n_stages)
    race = Race(n_systems, schedule[0])
    run_stages(race, systems, ExactComparison(epsilon), schedule)
    names = [""] * n_systems
    return race, history_frame(race.entries.values(), names, names, greater_is_better=False)


@given(
    optima=st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.0101]), min_size=1, max_size=25),
    epsilon=st.sampled_from([0.001, 0.01, 0.3]),
    n_stages=st.none() | st.integers(1, 7),
    seed=st.integers(0, 1000),
)
def test_invariants_under_honest_intervals(optima, epsilon, n_stages, seed):
    optima, systems = np.array(optima), Shrinking(optima, seed)
    race, history = run(systems, len(optima), epsilon, n_stages)

    slack = epsilon * (1 + 1e-9)
    assert race.reached <= slack
    assert np.all(optima[race.survivors] - optima.min() <= slack)
    assert race.loss[race.leader] - optima.min() <= slack
    assert history.query("status == 'selected'")["candidate"].tolist() == [race.leader]
    assert not history.duplicated(["stage", "candidate"]).any()
    assert history["stage"].max() <= len(make_schedule(len(optima), epsilon, 0.05, n_stages))
    assert (history["pruned_by"].notna() == (history["status"] == "pruned")).all()
    assert history.groupby("candidate")["n_train_samples"].sum().tolist() == systems.spells.tolist()
    last = history.drop_duplicates("candidate", keep="last")
    assert sorted(last.query("status != 'pruned'")["candidate"]) == race.survivors.tolist()


class Replay:
    def __init__(self, *scripts):
        self.scripts = [list(script) for script in scripts]

    def optimize(self, indices, stage):
        return [(index, self.scripts[index].pop(0)) for index in indices if self.scripts[index]]

    finish = optimize


def test_a_rival_that_cannot_gain_epsilon_is_not_trained_on():
    unused = Progress(0.5, 0, 0, True)
    systems = Replay([Progress(0.5, 0, 0, True)], [Progress(0.6, 0.105, 0.3), unused])
    race, history = run(systems, 2, epsilon=0.01)
    assert systems.scripts[1] == [unused]
    assert "cannot beat" in history["reason"][1]
    assert race.reached == pytest.approx(0.005)


def test_a_winner_that_fades_brings_its_rival_back():
    fading = [Progress(0.1, 0.001, 0.001), Progress(0.5, 0, 0, True)]
    race, history = run(
        Replay(fading, [Progress(0.3, 0.05, 0.05), Progress(0.28, 0, 0, True)]), 2, 0.01
    )
    assert history["status"].tolist() == ["pruned", "selected"]
    assert race.reached == 0


def test_a_system_that_stalls_leaves_the_tolerance_unmet():
    race, _ = run(Replay([Progress(0.1, 0, 0, True)], [Progress(0.2, 0.4, 0.4, True)]), 2, 0.01)
    assert race.reached == pytest.approx(0.3)


@pytest.mark.parametrize(("n_systems", "n_stages"), [(1, 1), (2, 1), (3, 2), (16, 4), (17, 5)])
def test_the_default_schedule(n_systems, n_stages):
    schedule = make_schedule(n_systems, 0.1, 0.05)
    assert [stage.resolution for stage in schedule] == [0.1 * 2**t for t in range(n_stages)][::-1]
    assert sum(2 * stage.significance for stage in schedule) == pytest.approx(0.05)
    assert all(4 * stage.tolerance < stage.resolution for stage in schedule)
