import pickle
from dataclasses import replace

import numpy as np
import pytest

from sk_fcft import SimulatedSystem, make_drug_selection, select_best
from tests.simulation.systems import REQUEST, bowl, constant


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("same_objective", [True, False])
def test_the_drug_study_is_cheap(same_objective, known):
    drugs = make_drug_selection(same_objective=same_objective)
    if not known:
        drugs = [SimulatedSystem(d.gradient, d.evaluate, d.x0, d.bounds) for d in drugs]
    settings = {"same_objective": same_objective, "common_random_numbers": False}
    results = [select_best(drugs, **{**REQUEST, "random_state": s}, **settings) for s in range(10)]
    assert [result.best_index for result in results] == [0] * 10
    most = {  # The means of release 0.2.0, in gradients and in evaluations.
        (True, True): (3300, 6710),
        (True, False): (64_900, 6870),
        (False, True): (33_500, 10_600),
        (False, False): (603_000, 14_200),
    }[same_objective, known]
    assert (np.mean([(r.n_gradients, r.n_evaluations) for r in results], axis=0) <= most).all()
    assert results[0].guarantee.basis == ("asymptotic" if known else "estimated")


def test_the_counts_are_the_samples_drawn():
    drawn = {"gradient": 0, "evaluate": 0}

    def counting(system, name):
        def sampler(x, rng, size):
            drawn[name] += size
            return getattr(system, name)(x, rng, size)

        return sampler

    systems = [bowl(1, lowest, slope=1) for lowest in (0, 0.2, 1)]
    systems = [replace(s, **{name: counting(s, name) for name in drawn}) for s in systems]
    result = select_best(systems, evaluation_batch_size=3, **REQUEST)
    history = result.pruning_history
    assert result.n_gradients == drawn["gradient"] == history["n_train_samples"].sum()
    assert result.n_evaluations == drawn["evaluate"] == history["n_validation_samples"].sum()


@pytest.mark.parametrize("same_objective", [True, False])
@pytest.mark.parametrize("batch_size", [None, 500])
def test_exact_mode_is_proved(same_objective, batch_size):
    constants = {"strong_convexity": 2, "smoothness": 2, "gradient_noise": 0.03, "lipschitz": 1.5}
    systems = [
        bowl(0.3, low, noise=0.1, bounds=(0, 0.5), batch_size=batch_size, **constants)
        for low in (1, 0, 0.5)
    ]
    settings = {**REQUEST, "epsilon": 0.4, "same_objective": same_objective}
    result = select_best(systems, optimization="exact", **settings)
    assert (result.best_index, result.guarantee.basis) == (1, "proved")
    assert abs(result.x[0] - 0.3) <= (0.04**0.5 if same_objective else 0.04 / 1.5)


def test_dimensions_feasible_sets_and_fixed_systems_mix():
    def ball(x):
        return x / max(1, np.linalg.norm(x))

    def plane(x):
        return x - (x.sum() - 1) / x.size

    systems = [
        bowl([0.5, 0.2, 0.1], 0.6, bounds=[(0, 1), (None, 1), (-1, None)]),
        bowl([3, 4], -15.7, projection=ball),
        bowl([1, 1, 1], -4 / 3, x0=[1, 0, 0], projection=plane),
        constant(0.4),
    ]
    result = select_best(systems, **REQUEST)
    assert result.best_index == 2
    np.testing.assert_allclose(result.x, 1 / 3, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("same_objective", [True, False])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("centre", [2.0, 2.05, 12.0])
def test_an_optimum_on_the_boundary_is_reached(centre, known, same_objective):
    constants = {"strong_convexity": 2, "smoothness": 2, "gradient_variance": 100, "lipschitz": 25}
    inner = bowl(centre, noise=10, bounds=(0, 2), **(constants if known else {}))

    def gradient(x, rng, size):
        assert 0 <= x[0] <= 2
        return inner.gradient(x, rng, size)

    settings = {**REQUEST, "epsilon": 2.0, "same_objective": same_objective}
    for seed in range(5):
        x = select_best([replace(inner, gradient=gradient)], **{**settings, "random_state": seed}).x
        assert (x[0] - centre) ** 2 - (2 - centre) ** 2 <= 0.2


@pytest.mark.parametrize("same_objective", [True, False])
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_far_start_with_little_noise_is_not_taken_for_the_optimum(noise, same_objective):
    curvature = np.array([0.5, 20.0])
    far = bowl([8, -3], curvature=curvature, noise=noise)
    result = select_best([constant(0.3), far], same_objective=same_objective, **REQUEST)
    assert result.best_index == 1
    assert curvature @ (result.x - [8, -3]) ** 2 / 2 <= 0.01


def test_the_winner_is_finished_after_an_early_stop():
    systems = [bowl(1, 0, slope=1), bowl(1, 50, slope=1)]
    finished, left = (
        select_best(systems, n_stages=5, finish=flag, **REQUEST) for flag in (True, False)
    )
    assert finished.pruning_history["stage"].max() == 1
    assert abs(finished.x[0] - 1) <= 0.01
    assert finished.n_gradients > 3 * left.n_gradients


def test_common_random_numbers_cancel_shared_noise():
    systems = [constant(mean) for mean in (0.3, 0.0, 0.15)]
    common, independent = (
        select_best(systems, common_random_numbers=f, **REQUEST) for f in (True, False)
    )
    assert common.best_index == independent.best_index == 1
    assert common.n_evaluations <= 250 < independent.n_evaluations
    assert (common.n_gradients, common.guarantee.basis) == (0, "proved")


@pytest.mark.slow
def test_rare_large_losses_are_waited_for():
    risky = constant(0.0, lambda rng, size: 100.0 * (rng.random(size) < 0.005))
    safe = constant(0.25, lambda rng, size: np.zeros(size))

    def wrong(size):
        settings = {**REQUEST, "evaluation_batch_size": size}
        return np.mean(
            [
                select_best([risky, safe], **{**settings, "random_state": s}).best_index == 0
                for s in range(40)
            ]
        )

    assert max(wrong(500), wrong(1)) <= 0.1


def test_schedules():
    drugs = make_drug_selection(4, same_objective=True)
    settings = {**REQUEST, "same_objective": True}

    def tolerances(**more):
        return select_best(drugs * 2, **settings, **more).pruning_history["tolerance"].unique()

    assert tolerances(n_stages=1) == pytest.approx([0.01])
    assert tolerances(settings="paper") == pytest.approx([0.16, 0.08, 0.04])
    assert tolerances(tolerances=[(0.2, 0.3), (0.03, 0.07)]) == pytest.approx([0.2, 0.03])


@pytest.mark.slow
def test_the_papers_settings_reproduce_its_evaluations():
    drugs = make_drug_selection(same_objective=True)
    settings = {
        "settings": "paper",
        "n_stages": 1,
        "same_objective": True,
        "common_random_numbers": False,
    }
    counts = [
        select_best(drugs, **{**REQUEST, "random_state": s}, **settings).n_evaluations
        for s in range(20)
    ]
    assert np.mean(counts) == pytest.approx(1.78e5, rel=0.2)


def test_a_seed_repeats_and_the_result_pickles():
    first, second = (select_best([bowl(1), bowl(2, 0.5)], **REQUEST) for _ in range(2))
    restored = pickle.loads(pickle.dumps(first))
    assert (restored.x, restored.guarantee) == (second.x, second.guarantee)
    assert restored.pruning_history["score"].equals(second.pruning_history["score"])


def test_a_plan_over_the_limit_is_refused_before_any_sample():
    drugs = [
        replace(drug, gradient=pytest.fail, evaluate=pytest.fail) for drug in make_drug_selection()
    ]
    with pytest.raises(
        ValueError, match=r"at least [\d,]{13,} gradients.*max_gradients.*Raise epsilon"
    ):
        select_best(drugs, optimization="exact", **REQUEST)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gradient": lambda x, rng, size: np.full((size, 1), np.nan)}, "gradient returned NaN"),
        ({"gradient": lambda x, rng, size: np.zeros((size, 2))}, "gradient must return shape"),
        ({"evaluate": lambda x, rng, size: np.full(size, np.inf)}, "evaluate returned NaN"),
        ({"evaluate": lambda x, rng, size: 1.0}, "evaluate must return shape.*vectorized=False"),
        ({"x0": [3.0]}, "infeasible"),
        ({"x0": None}, "needs x0"),
        ({"bounds": None, "projection": np.zeros_like}, "infeasible"),
        ({"bounds": (2, 0)}, "lower limit above"),
        ({"bounds": ([0, 0], [2, 2])}, "bounds must fit.*2 limits for 1"),
        ({"bounds": 2}, "bounds must fit.*got bounds=2"),
        ({"strong_convexity": -1}, "strong_convexity must be"),
        ({"batch_size": 0}, "batch_size"),
        ({"gradient": "newton"}, "gradient must be callable, None or one of"),
        ({"gradient": lambda x, rng, size: np.zeros(size)}, "flat around"),
        ({"gradient": lambda x, rng, size: np.ones(size), "bounds": None}, "no minimum"),
    ],
)
def test_a_bad_system_is_named(change, message):
    drugs = make_drug_selection(3)
    drugs[1] = replace(drugs[1], **change)
    with pytest.raises(ValueError, match=rf"system 1 \(drug 2\).*{message}"):
        select_best(drugs, **REQUEST)


@pytest.mark.parametrize(
    "name", ["strong_convexity", "smoothness", "gradient_noise", "lipschitz", "bounds"]
)
def test_a_missing_constant_is_named_in_exact_mode(name):
    with pytest.raises(ValueError, match=rf"drug 1.*needs.*{name}"):
        select_best(
            [replace(make_drug_selection()[0], **{name: None})], optimization="exact", **REQUEST
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 0.9}, "alpha=0.1"),
        ({"epsilon": 0}, "epsilon"),
        ({"optimization": "fast"}, "optimization"),
        ({"tolerances": [(0.04, 0.06)]}, "could prune the best"),
        ({"tolerances": [(0.02, 0.2)]}, "over epsilon"),
        ({"tolerances": [(0.01, 0.04), (0.01, 0.09)]}, "must fall"),
        ({"tolerances": [0.1]}, "pairs"),
        ({"n_initial_samples": 1}, "n_initial_samples"),
        ({"max_time": -1}, "max_time"),
        ({"max_evaluations": "many"}, "max_evaluations"),
        ({"output_range": 1}, "output_range must be two"),
        ({"output_range": (0, 0.1)}, r"drug 1.*outside output_range=\(0.0, 0.1\)"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        select_best(make_drug_selection(2), **{**REQUEST, **settings})
