"""FCFTPruner, on scripted curves and on recorded ones."""

import math
import pickle

import numpy as np
import optuna
import pytest
from joblib import Parallel, delayed
from optuna.storages.journal import JournalFileBackend, JournalStorage

from sk_fcft.optuna import FCFTPruner, report_train_loss
from tests.support.races import recordings
from tests.support.races.studies import our_pruner, replay_study

optuna.logging.set_verbosity(optuna.logging.ERROR)
STEPS = range(1, 61)


def falling(floor, pace=1.0):
    return lambda step: floor + 2 / (1 + step / pace)


def run(study, curve, steps=STEPS, sign=1, returns=lambda losses: losses[-1], train=None):
    """Run one trial, and return how many reports it made."""
    losses = []

    def objective(trial):
        for step in steps:
            losses.append(curve(step + (steps[0] == 0)))
            trial.report(sign * losses[-1], step)
            if train is not None:
                report_train_loss(trial, train(step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * returns(losses)

    study.optimize(objective, n_trials=1)
    return len(losses)


def study_of(max_steps=60, direction="minimize", **settings):
    return optuna.create_study(direction=direction, pruner=FCFTPruner(max_steps, **settings))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("steps", "max_steps"),
    [(STEPS, 60), (range(60), 60), (range(5, 301, 5), 300), (range(0, 300, 5), 300)],
    ids=["from 1", "from 0", "every fifth", "every fifth from 0"],
)
def test_a_poor_trial_is_pruned_and_a_better_one_is_not(steps, max_steps, sign):
    study = study_of(max_steps, "minimize" if sign > 0 else "maximize")
    counts = [run(study, falling(floor), steps, sign) for floor in (0.3, 1.0, 0.1)]
    assert counts[0] == counts[2] == 60
    assert counts[1] <= 30
    history = study.pruner.history(study)
    assert history["status"].tolist() == ["finished", "pruned", "selected"]
    assert history["score"][2] == study.best_value
    assert history["n_iter"][1] == steps[counts[1] - 1] + (steps[0] == 0)
    assert history["pruned_by"][1] == 2
    assert history["score_lower"][1] < history["score"][1] < history["score_upper"][1]
    assert f"of {max_steps} steps it was expected" in history["reason"][1]
    assert "the selected trial is within 0.01 of the best (estimated" in str(
        study.pruner.guarantee(study)
    )


def test_a_slow_starter_is_not_pruned():
    study = study_of()
    run(study, falling(0.3))
    assert run(study, lambda step: 1.3 - 0.02 * step) == 60
    assert run(study, lambda step: 1.3 if step < 25 else 0.05) == 60
    assert study.best_trial.number == 2


@pytest.mark.parametrize(("returns", "is_pruned"), [(min, False), (lambda v: v[-1], True)])
def test_an_early_peak_counts_only_if_the_best_value_is_returned(returns, is_pruned):
    study = study_of()
    run(study, lambda step: falling(0.3)(step) + 0.002 * (step == 60), returns=returns)
    # The seventh report is not among those that the bound reads.
    n_reports = run(study, lambda step: 0.1 if step == 7 else falling(1.0)(step), returns=returns)
    assert (n_reports < 60) == is_pruned


def test_a_longer_trial_has_time_to_catch_up():
    study = study_of(lambda trial: 60 if trial.number < 2 else 600)
    run(study, falling(0.3))
    assert run(study, falling(0.9)) < run(study, falling(0.9), range(1, 601))


def test_a_leader_that_stopped_early_by_itself_still_prunes():
    study = study_of(1000)
    run(study, falling(0.3), range(1, 31))
    assert run(study, falling(1.0), range(1, 1001)) < 100


def test_a_training_loss_that_keeps_its_pace_saves_a_trial():
    counts = []
    for train in (falling(1.0), lambda step: 3 - step / 30):
        study = study_of()
        run(study, falling(0.3), train=falling(0.1))
        counts.append(run(study, falling(1.0), train=train))
    assert counts[0] < counts[1] == 60
    assert study.pruner.history(study)["train_loss"][1] == 1.0


def test_failed_enqueued_and_added_trials_and_nan():
    study = study_of()
    study.add_trial(optuna.trial.create_trial(value=0.0))
    assert run(study, lambda step: math.nan) == 60
    study.tell(study.ask(), state=optuna.trial.TrialState.FAIL)
    study.enqueue_trial({})
    assert run(study, falling(0.3)) == 60
    assert run(study, lambda step: math.nan if step == 3 else falling(1.0)(step)) < 60
    study.enqueue_trial({})
    history = study.pruner.history(study)
    assert history["status"].tolist() == ["selected", "failed", "failed", "finished", "pruned"]
    guarantee = study.pruner.guarantee(study)
    assert guarantee.met
    assert "the 2 trials that failed" in str(guarantee)


def test_reports_of_another_metric_prune_nothing():
    study = study_of()
    run(study, falling(0.3), returns=lambda losses: -5.0)
    assert run(study, falling(1.0), returns=lambda losses: -4.0) == 60
    assert "Report the metric that the objective returns" in str(study.pruner.guarantee(study))


def test_a_pruning_by_another_rule_voids_the_guarantee():
    study = study_of()
    assert not study.pruner.guarantee(study).met
    run(study, falling(0.3))
    assert study.pruner.guarantee(study).basis == "proved"
    study.tell(study.ask(), state=optuna.trial.TrialState.PRUNED)
    assert not study.pruner.guarantee(study).met
    assert "another rule" in study.pruner.history(study)["reason"][1]


@pytest.mark.parametrize("settings", [{"epsilon": 0}, {"alpha": 0.001}])
def test_settings_that_prune_nothing(settings):
    study = study_of(**settings)
    assert [run(study, falling(floor)) for floor in (0.3, 1.0)] == [60, 60]


def test_bad_arguments_and_steps_are_named():
    for settings in ({"max_steps": 0}, {"epsilon": -1}, {"alpha": 0.95}):
        with pytest.raises(ValueError, match=next(iter(settings))):
            study_of(**settings)
    with pytest.raises(ValueError, match="reported step 11, but max_steps is 10"):
        run(study_of(10), falling(0.3))
    with pytest.raises(ValueError, match="max_steps must give an integer"):
        run(study_of(lambda trial: None), falling(0.3))
    with pytest.raises(ValueError, match="one objective"):
        FCFTPruner(10).history(optuna.create_study(directions=["minimize"] * 2))


def open_storage(kind, folder):
    if kind == "journal":
        return JournalStorage(JournalFileBackend(str(folder / "study.log")))
    return f"sqlite:///{folder}/study.db"


def load_and_run(kind, folder, floor):
    pruner = pickle.loads(pickle.dumps(FCFTPruner(60)))
    study = optuna.load_study(study_name="a", storage=open_storage(kind, folder), pruner=pruner)
    return run(study, falling(floor), train=falling(floor))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["journal", "database"])
def test_workers_that_load_a_study_decide_as_one_in_memory_does(kind, backend, tmp_path):
    optuna.create_study(study_name="a", storage=open_storage(kind, tmp_path))
    load_and_run(kind, tmp_path, 0.3)
    floors = 0.8, 1.0
    counts = Parallel(2, backend)(delayed(load_and_run)(kind, tmp_path, floor) for floor in floors)
    study = study_of()
    expected = [run(study, falling(floor), train=falling(floor)) for floor in (0.3, *floors)]
    assert counts == expected[1:]
    assert max(counts) < 60


@pytest.mark.slow
def test_studies_of_an_xor_against_stumps_keep_the_promise():
    name = "the same, against stumps that never find it"
    pools = [recordings.record_hostile.func(name, seed)[0] for seed in range(200, 230)]
    outcomes = [replay_study(pool.fits, pool, our_pruner(pool.epsilon)) for pool in pools]
    assert np.mean([outcome.missed for outcome in outcomes]) <= 0.05
