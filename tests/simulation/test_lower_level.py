"""Systems as people write them are solved, in any units and from any start."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

from sk_fcft import SimulatedSystem, make_drug_selection, select_best
from tests.simulation.systems import REQUEST, bowl, constant
from tests.support.simulation_cases import PROBLEMS, newsvendor


def solve(problem, n_seeds):
    """Give the mean gradients, having checked each x against the closed form."""
    request = {"epsilon": problem.epsilon, "alpha": 0.05, **problem.settings}
    results = [select_best(problem.systems[:1], random_state=s, **request) for s in range(n_seeds)]
    errors = np.array([problem.cost(result.x) - problem.values[0] for result in results])
    assert all(result.guarantee.met for result in results)
    assert np.mean(errors <= problem.epsilon / 10) >= 0.9
    return np.mean([result.n_gradients for result in results])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in PROBLEMS.items() if each.cost])
def test_textbook_problems(name):
    assert solve(PROBLEMS[name], 3 if "SPSA" in name or "0.001" in name else 10) < 3e6


def test_the_start_costs_less_than_tenfold():
    near, far = (solve(PROBLEMS[f"M/M/1 from x0 = {start}"], 10) for start in (2, 9))
    assert 0.1 < far / near < 10


@pytest.mark.slow
def test_demand_that_is_narrow_beside_its_size():
    solve(newsvendor([1000, 3], [10, 1000], 2, sigma=0.002).but(same_objective=True), 10)


def onto_simplex(point):
    ordered = np.sort(point)[::-1]
    shifts = (np.cumsum(ordered) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts[ordered > shifts][-1], 0)


UNITS, TARGET = np.array([1e-4, 1, 1e4]), np.array([0.8, 0.5, -0.5, 0.1])
SHAPES = {
    "units": (lambda x: (x / UNITS - 1) ** 2, lambda x: 2 * (x / UNITS - 1) / UNITS, UNITS),
    "steep walls": (lambda x: np.cosh(x - 15), lambda x: np.sinh(x - 15), [15]),
    "a kink": (lambda x: np.abs(x - [1, 7]), lambda x: np.sign(x - [1, 7]), [1, 7]),
    "a plane": (lambda x: x * [1, -1], lambda x: np.array([1, -1]), [-1, 1]),
    "a simplex": (lambda x: (x - TARGET) ** 2, lambda x: 2 * (x - TARGET), [0.65, 0.35, 0, 0]),
}
SETS = {
    "a plane": {"bounds": (-1, 1)},
    "a simplex": {"projection": onto_simplex, "x0": [0, 0, 1, 0]},
}


@pytest.mark.parametrize("same_objective", [True, False])
@pytest.mark.parametrize("name", SHAPES)
def test_awkward_shapes(name, same_objective):
    terms, slope, best = SHAPES[name]
    noise = 1 / UNITS if name == "units" else 1
    system = SimulatedSystem(
        lambda x, rng, size: slope(x) + noise * rng.normal(size=(size, len(x))),
        lambda x, rng, size: terms(x).sum() + rng.normal(size=size),
        **{"x0": np.zeros(len(best)), **SETS.get(name, {})},
    )
    for seed in range(4):
        request = {**REQUEST, "random_state": seed, "same_objective": same_objective}
        x = select_best([system], **request).x
        assert terms(x).sum() - terms(np.array(best)).sum() <= 0.01


def test_ill_conditioning_with_its_constants_given():
    problem = PROBLEMS["quadratic, curvatures 0.001 to 1, h = f"]
    given = replace(problem.systems[0], strong_convexity=1e-3, smoothness=1, gradient_variance=1)
    with warnings.catch_warnings(action="error"):
        assert solve(replace(problem, systems=[given]), 1) < 1e7


@pytest.mark.parametrize("optimization", ["asymptotic", "exact"])
@pytest.mark.parametrize("given", ["strong_convexity", "all"])
def test_a_gradient_with_the_wrong_sign_is_refused(given, optimization):
    drug = make_drug_selection(1, same_objective=True)[0]
    wrong = replace(drug, gradient=lambda x, rng, size: -drug.gradient(x, rng, size))
    if given != "all" and optimization != "exact":
        wrong = SimulatedSystem(wrong.gradient, drug.evaluate, [1], None, drug.strong_convexity)
    with pytest.raises(ValueError, match=r"not strongly convex.*sign of the gradient"):
        select_best([wrong], optimization=optimization, same_objective=True, **REQUEST)


def test_a_wrong_sign_that_holds_x_at_its_limit():
    system = PROBLEMS["newsvendor"].systems[0]
    with pytest.raises(ValueError, match=r"not strongly concave.*maximize=False"):
        select_best([system], maximize=True, **REQUEST)


@pytest.mark.parametrize(
    "wrong",
    [
        {"strong_convexity": 50, "smoothness": 50},
        {"strong_convexity": 0.5, "smoothness": 0.5},
        {"gradient_variance": 1e-4},
        {"lipschitz": 0.01},
        {"slope_at_optimum": 0.01},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_wrong_constant_is_named_and_done_without(wrong):
    right = {"strong_convexity": 2, "smoothness": 2, "gradient_variance": 1, "lipschitz": 4}
    with pytest.warns(UserWarning, match=f"system 0 has ({'|'.join(wrong)})=.*measured instead"):
        result = select_best([bowl(1, slope=3, noise=1, **{**right, **wrong})], **REQUEST)
    assert (result.guarantee.met, result.guarantee.basis) == (True, "estimated")
    assert abs(result.x[0] - 1) <= 0.01 / 3


def test_bounds_without_a_gradient_warn_and_stay():
    idle = replace(constant(0), x0=[1], bounds=(0, 2), name="idle")
    with pytest.warns(UserWarning, match="idle.*leaves x at x0.*finite-differences"):
        assert select_best([idle], **REQUEST).x == [1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["finite-differences", "spsa"])
def test_differences_stay_in_the_box_and_say_so(method):
    inner = bowl([0.5, 3], bounds=(0, 1))

    def evaluate(x, rng, size):
        assert np.all((x >= 0) & (x <= 1))
        return inner.evaluate(x, rng, size)

    system = replace(inner, gradient=method, evaluate=evaluate)
    result = select_best([system], **REQUEST)
    np.testing.assert_allclose(result.x, [0.5, 1], atol=0.1)
    assert result.guarantee.basis == "estimated"
    assert "differences of outputs" in str(result.guarantee)
    with pytest.raises(ValueError, match="'exact' needs a gradient"):
        select_best([system], optimization="exact", **REQUEST)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        (Bounds(0, [100, np.inf]), [100, 200]),
        (((0, 100), (0, 100)), [100, 100]),
        ([[0, 100], [0, 100]], [100, 100]),
        (np.array([[0, 0], [50, 50]]), [50, 50]),
        ([(0, 10), (None, 20)], [10, 20]),
        (((0, 1), (0, 2), (None, None)), [1, 2, 200]),
        (((0, 5),), [5]),
    ],
)
def test_the_forms_of_bounds(bounds, expected):
    with warnings.catch_warnings(action="error"):
        result = select_best([bowl([200] * len(expected), bounds=bounds)], **REQUEST)
    np.testing.assert_allclose(result.x, expected, atol=0.2)


def test_ambiguous_bounds_say_how_they_were_read():
    system = bowl([200, 200], x0=[1, 12], bounds=((0, 10), (5, 20)))
    with pytest.warns(UserWarning, match=r"read as lower=\[ 0. 10.\], upper=\[ 5. 20.\].*Bounds"):
        assert select_best([system], **REQUEST).x.tolist() == [5, 20]
