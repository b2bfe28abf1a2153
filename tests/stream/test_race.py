"""Pruning within the pass, the sequential validation, and stopping and resuming."""

import os
import time
from contextlib import suppress

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import make_scorer

from sk_fcft import GuaranteeWarning
from sk_fcft._bounds.batches import N_FIRST, paired_deficit
from tests.stream.plain import Following, in_blocks, rows_trained, streaming, table, watched
from tests.support.fakes import assert_same_search, record_calls

PENALTIES = SGDClassifier("log_loss"), {"alpha": [1e-2, 10, 100]}
N_ROWS = 20_000


def scripted(*candidates, columns=None, n_blocks=100, **settings):
    """Race by the mean absolute error, which is a candidate's curve plus its column of X."""
    y = np.resize([-10.0, 10.0], N_ROWS)
    X = np.column_stack([np.zeros(N_ROWS), np.zeros(N_ROWS) if columns is None else columns, y])
    settings = {"scoring": "neg_mean_absolute_error", "epsilon": 0.1, "refit": False} | settings
    return streaming(list(candidates), **settings).fit(*in_blocks(X, y, n_blocks=n_blocks))


@pytest.mark.slow
def test_poor_penalties_are_pruned_within_the_pass_and_the_winner_is_unchanged(capsys):
    X, y = table()
    data = in_blocks(X, y, n_blocks=40)
    selector = streaming(*PENALTIES, verbose=2).fit(*data)
    assert "validation batches" not in str(selector.guarantee_)
    assert "alpha=100 pruned by alpha=0.01" in "".join(capsys.readouterr())
    whole = streaming(*PENALTIES, epsilon=0).fit(*data)
    assert rows_trained(whole).tolist() == [9600] * 3
    assert (rows_trained(selector) < [9601, 4000, 4000]).all()
    assert (selector.best_score_, selector.guarantee_.met) == (whole.best_score_, True)
    np.testing.assert_array_equal(selector.best_estimator_.coef_, whole.best_estimator_.coef_)
    assert "2 were stopped part of the way" in " ".join(selector.summary().split())


def test_a_curve_that_is_behind_but_still_falling_is_not_pruned():
    slow = Following(lambda n: 1 + 100 / np.sqrt(n + 200))
    history = scripted(Following(lambda n: 2.2), slow).pruning_history_.query("candidate == 1")
    assert set(history["status"]) == {"kept", "selected"}
    assert set(history["reason"]) == {""}


def test_a_curve_that_has_not_left_the_level_of_chance_is_not_pruned():
    late = Following(lambda n: 10 if n < 9000 else 1)
    assert scripted(Following(lambda n: 2), late).best_index_ == 1


@pytest.mark.slow
@pytest.mark.parametrize("ending", [lambda: 5, lambda: 1 / 0], ids=["fades", "fails"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_pruned_candidate_comes_back_if_the_leader_does_not_last(ending):
    rival = Following(lambda n: 3 if n > 1000 else 9)
    selector = scripted(Following(lambda n: 1 if n < 15_000 else ending()), rival)
    own = selector.pruning_history_.query("candidate == 1")
    assert own["status"].tolist()[-1] == "selected"
    assert "pruned" in set(own["status"])
    assert (selector.best_score_, selector.best_estimator_.n_rows_) == (-3, 16_000)


@pytest.mark.slow
def test_alpha_sets_how_many_validation_batches_are_scored():
    noise = np.repeat(np.random.default_rng(0).normal(0, 0.12, 100), N_ROWS // 100)
    candidates = Following(lambda n: 2), Following(lambda n: 2.05, column=1)
    counts = []
    for alpha in (0.4, 0.01, 0.001):
        selector = scripted(*candidates, columns=noise, alpha=alpha, validation_fraction=0.4)
        notes = "".join(selector.guarantee_.notes)
        counts.append(int(notes.split()[4]) if notes else 40)
    assert N_FIRST <= counts[0] < counts[1] < counts[2] == 40


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.005, 0.02, 0.1])
def test_the_bound_on_the_batches_not_scored_holds_at_every_look(spread):
    rng, n_draws, n_failed, n_batches = np.random.default_rng(0), 300, 0, 40
    for _ in range(n_draws):
        differences, weights = rng.normal(0, spread, n_batches), rng.uniform(1, 2, n_batches)
        truth = np.average(differences, weights=weights)
        bounds = [
            paired_deficit(differences[:n], weights[:n], n_batches, epsilon=0.01, significance=0.1)
            for n in range(1, n_batches + 1)
        ]
        assert bounds[-1] == (pytest.approx(truth), 0)
        n_failed += any(mean - width > truth + 1e-12 for mean, width in bounds)
    assert binomtest(n_failed, n_draws, 0.1, alternative="greater").pvalue > 0.05
    assert n_failed > 0 or spread < 0.02


def test_max_time_keeps_the_best_model_so_far():
    X, y = table()
    selector = streaming(*PENALTIES, max_time=0.5)
    with pytest.warns(GuaranteeWarning, match="any amount.*max_time ran out"):
        selector.fit(watched(X, 40, lambda _: time.sleep(0.03)), y)
    assert (
        0 < selector.best_estimator_.t_ - 1 == rows_trained(selector)[selector.best_index_] < 9600
    )


@pytest.mark.slow
def test_a_search_that_was_interrupted_resumes_from_its_storage(tmp_path, monkeypatch):
    (X, y), reads = table(), []

    def interrupt(number):
        reads.append(number)
        if len(reads) == 40 + 8 + 20:  # The digests, the sample, and half of the pass.
            raise KeyboardInterrupt

    selector = streaming(*PENALTIES, storage=tmp_path / "trials.db")
    with pytest.raises(KeyboardInterrupt):
        selector.fit(watched(X, 40, interrupt), y)
    assert not selector.guarantee_.met
    assert selector.score(X, y) > 0.7
    fresh = streaming(*PENALTIES).fit(*in_blocks(X, y, n_blocks=40))
    assert_same_search(selector.fit(*in_blocks(X, y, n_blocks=40)), fresh, X)

    calls = record_calls(monkeypatch, SGDClassifier, "partial_fit")
    assert_same_search(selector.fit(*in_blocks(X, y, n_blocks=40)), fresh, X)
    assert {each.alpha for each in calls} == {0.01}
    X[-1, -1] += 1
    selector.fit(*in_blocks(X, y, n_blocks=40))
    assert {each.alpha for each in calls} == {0.01, 10, 100}


@pytest.mark.slow
def test_a_worker_that_is_killed_in_mid_pass_changes_nothing(client, tmp_path):
    (X, y), caller = table(), os.getpid()
    log, death = tmp_path / "reads", tmp_path / "death"

    def read(number):
        assert os.getpid() != caller
        with log.open("a") as file:
            print(number, file=file)
        if len(log.read_text().split()) >= 25:
            with suppress(FileExistsError):  # Only the first worker to get here dies.
                death.touch(exist_ok=False)
                os._exit(1)

    selector = streaming(*PENALTIES)
    killed = clone(selector).fit(watched(X, 40, read), y)
    assert death.exists()
    client.wait_for_workers(2, timeout=60)
    assert_same_search(killed, selector.fit(*in_blocks(X, y, n_blocks=40)), X)


@pytest.mark.slow
@pytest.mark.parametrize("scoring", [make_scorer(lambda y, got: np.mean(y == got)), "roc_auc"])
def test_a_score_is_forecast_with_or_without_a_ceiling(scoring):
    candidates = [SGDClassifier(alpha=alpha) for alpha in (1e-3, 1e-2, 10)]
    X, y = table(20_000)
    selector = streaming(candidates, scoring=scoring).fit(*in_blocks(X, y, n_blocks=40))
    history = selector.pruning_history_
    trained = history.groupby("candidate")["n_train_samples"].cumsum()
    early = history[trained < trained.max()]
    assert len(early) > 0
    assert np.isfinite(early["score_upper"]).any()
