"""A gradient that contradicts `evaluate` is noticed where h is f, and else named as assumed."""

from dataclasses import replace

import pytest

from sk_fcft import SimulatedSystem, select_best
from tests.support.simulation_cases import PROBLEMS, quadratic

QUEUE = PROBLEMS["M/M/1 from x0 = 2"]


def biased(problem, bias):
    first, *others = problem.systems
    wrong = replace(first, gradient=lambda x, rng, size: bias(first.gradient(x, rng, size)))
    return [wrong, *others]


@pytest.mark.parametrize(
    ("problem", "bias"),
    [
        (QUEUE, lambda gradients: 1 + 0.3 * (gradients - 1)),
        (QUEUE, lambda gradients: gradients - 0.6),
        (QUEUE, lambda gradients: gradients - 5),  # It leads to a bound.
        (PROBLEMS["newsvendor"], lambda gradients: gradients + 2),
        (PROBLEMS["newsvendor, Poisson demand"], lambda gradients: gradients - 2),
        (quadratic(1, 6, 3), lambda gradients: gradients + 0.3),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_biased_gradient_is_replaced_by_differences(problem, bias, seed):
    request = {"epsilon": problem.epsilon, "alpha": 0.05, "same_objective": True}
    with pytest.warns(UserWarning, match="gradient of system 0 .*evaluate improves"):
        result = select_best(biased(problem, bias), random_state=seed, **request)
    assert result.best_index == 0
    assert problem.cost(result.x) - problem.values[0] <= problem.epsilon / 4
    assert "was not used" in str(result.guarantee)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["M/M/1 from x0 = 9", "newsvendor, Poisson demand", "three products"]
)
def test_a_true_gradient_is_kept(name):
    problem = PROBLEMS[name]
    request = {"epsilon": problem.epsilon, "alpha": 0.05, "same_objective": True}
    for seed in range(10):
        result = select_best(problem.systems[:1], random_state=seed, **request)
        assert "differences" not in str(result.guarantee)


def test_the_assumption_is_named_only_if_a_gradient_was_given():
    request = {"epsilon": 0.1, "alpha": 0.05, "random_state": 0}
    assert "gradient that was given is unbiased" in str(
        select_best(QUEUE.systems, **request).guarantee
    )
    fixed = SimulatedSystem(None, lambda x, rng, size: rng.normal(size=size))
    assert "unbiased" not in str(select_best([fixed] * 2, **request).guarantee)
