"""The paper's results, as corrected, against closed forms and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from sk_fcft import SimulatedSystem, make_drug_selection, select_best
from sk_fcft._bounds.iterations import normal_count, quadratic_count, sagd_count
from sk_fcft._procedure.schedule import make_schedule
from sk_fcft._simulation.comparisons.paper import SampledComparison
from sk_fcft._simulation.race import Progress, Race
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers.sagd import AcceleratedDescent
from sk_fcft._simulation.solvers.sgd import Descent
from sk_fcft._simulation.stages import run_stages

HESSIAN, NOISE = np.array([[0.3, 0.1], [0.1, 0.5]]), np.array([[1.0, 0.0], [0.6, 0.5]])
LEAST, GREATEST = np.linalg.eigvalsh(HESSIAN)
LIMIT = linalg.solve_continuous_lyapunov(
    HESSIAN / LEAST - np.eye(2) / 2, NOISE @ NOISE.T / LEAST**2
)
N_COPIES, N_STEPS = 3000, 1000


@pytest.fixture(scope="module", params=[1, None], ids=["single steps", "automatic batches"])
def scaled_errors(request):
    """√N (x_N - x*) of many independent runs, made as the blocks of one wide system."""

    def gradient(x, rng, size):
        noise = rng.normal(size=(size, N_COPIES, 2)) @ NOISE.T
        return (x.reshape(-1, 2) @ HESSIAN + noise).reshape(size, -1)

    system = SimulatedSystem(gradient, print, np.ones(2 * N_COPIES), batch_size=request.param)
    oracle = Oracle(system, 0, np.random.default_rng(0))
    descent = Descent(oracle, oracle.x0)
    descent.run(N_STEPS, LEAST, GREATEST)
    return descent.x.reshape(-1, 2) * math.sqrt(N_STEPS)


def test_theorem_1_and_its_bound_without_the_hessian_norm(scaled_errors):
    slope = np.array([1.0, -0.3])
    variance = slope @ LIMIT @ slope
    assert stats.kstest(scaled_errors @ slope / math.sqrt(variance), "norm").pvalue > 0.01
    bound = slope @ slope * np.linalg.norm(NOISE @ NOISE.T, 2) / LEAST**2
    steepest = np.linalg.eigh(LIMIT)[1][:, -1] * np.linalg.norm(slope)
    assert variance <= steepest @ LIMIT @ steepest <= bound


def test_the_printed_bound_of_theorem_1_fails_for_a_flat_objective():
    curvature = 0.1
    variance = linalg.solve_continuous_lyapunov([[0.5]], [[1 / curvature**2]]).item()
    assert variance == pytest.approx(1 / curvature**2)
    assert variance > curvature / curvature**2


def test_theorem_2_has_a_half_and_theorem_3_covers_it(scaled_errors):
    gaps = np.einsum("ij,jk,ik->i", scaled_errors, HESSIAN, scaled_errors) / 2
    normal = np.random.default_rng(1).multivariate_normal([0, 0], LIMIT, 50_000)
    unhalved = np.einsum("ij,jk,ik->i", normal, HESSIAN, normal)
    assert stats.ks_2samp(gaps, unhalved / 2).pvalue > 0.01
    assert stats.ks_2samp(gaps, unhalved).pvalue < 1e-10
    scale = np.linalg.norm(NOISE @ NOISE.T, 2) * GREATEST / LEAST**2
    assert np.mean(gaps > quadratic_count(scale, 2, 1.0, 0.05)) <= 0.05


def test_the_normal_count_is_the_least_that_suffices():
    def tail(n):
        return math.sqrt(2 * 3 / (math.pi * n)) / 0.02 * math.exp(-n * 0.02**2 / 6)

    count = normal_count(3.0, 0.02, 1e-3)
    assert tail(count) <= 1e-3 < tail(count - 1)


@pytest.mark.parametrize(("same_objective", "expected"), [(True, 8.01e5), (False, 2.26e9)])
def test_lemma_1_gives_the_counts_of_an_independent_implementation(same_objective, expected):
    total = 0
    for steepness in 1 + 0.1 * np.arange(1, 21):
        curvature = 2 * steepness
        gap = 0.04 if same_objective else curvature * 0.04**2 / (2 * steepness**2)
        total += sagd_count(
            gap,
            0.05 / 20,
            strong_convexity=curvature,
            smoothness=curvature,
            nonsmoothness=0,
            noise=1 / 3,
            diameter=2,
        )
    assert total == pytest.approx(expected, rel=0.01)


def test_sagd_in_stages_is_the_plain_recursion():
    drug = replace(make_drug_selection(same_objective=True)[0], batch_size=1)
    oracle = Oracle(drug, 0, np.random.default_rng(0))
    staged = AcceleratedDescent(oracle, True, 0.5, 0.1)
    for tolerance in (2.0, 1.0, 0.5):
        staged.advance(tolerance, 0.1)

    rng, mu, x, x_bar = np.random.default_rng(0), 2.2, 1.0, 1.0
    for step in range(1, oracle.budget.n_gradients + 1):
        q, gamma = 2 / (step + 1), 1 / (mu * (step - 1) / 2 + 2 * mu / step)
        q_prime = q / (q + (1 - q) * (1 + mu * gamma))
        x_under = (1 - q_prime) * x + q_prime * x_bar
        gradient = drug.gradient(np.array([x_under]), rng, 1).item()
        x_bar = np.clip((x_bar + gamma * mu * x_under - gamma * gradient) / (1 + gamma * mu), 0, 2)
        x = (1 - q) * x + q * x_bar
    assert oracle.budget.n_gradients > 100
    assert staged.x.item() == pytest.approx(x, rel=1e-10)


class Adversarial:
    """Two systems 0.11 apart, each as far off as its tolerance allows, the wrong way round."""

    def __init__(self, seed, admits_both_signs):
        self.rng, self.admits = np.random.default_rng(seed), admits_both_signs

    def optimize(self, indices, stage):
        self.means = np.array([stage.tolerance, 0.11 - stage.tolerance])
        return [
            (i, Progress(below=stage.tolerance, above=stage.tolerance * self.admits))
            for i in indices
        ]

    def finish(self, indices, stage):
        return []

    def draw(self, indices, size):
        return self.means[indices] + self.rng.normal(0, 0.3, (size, len(indices)))


@pytest.mark.slow
def test_the_optimization_error_is_two_sided():
    def share_lost(share, admits_both_signs):
        lost = 0
        for seed in range(100):
            schedule, systems = (
                make_schedule(2, 0.1, 0.1, 3, share),
                Adversarial(seed, admits_both_signs),
            )
            race = Race(2, schedule[0])
            run_stages(race, systems, SampledComparison(systems.draw, 10), schedule, lambda: None)
            lost += race.leader != 0
        return lost / 100

    assert share_lost(0.4, admits_both_signs=False) > 0.5
    assert share_lost(0.2, admits_both_signs=True) <= 0.1


def _quadratic(lowest, slope):
    def evaluate(x, rng, size):
        return lowest + (x[0] - 1) ** 2 + slope * (x[0] - 1) + rng.normal(0, 0.3, size)

    return SimulatedSystem(
        lambda x, rng, size: 2 * (x - 1) + rng.normal(size=(size, 1)), evaluate, [0.0], (-2, 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", ["same", "different", "nothing to optimise"])
def test_the_error_rate_where_every_rival_is_just_over_epsilon_worse(case):
    systems = [_quadratic(0.101 * (i != 3), (-1) ** i * (case == "different")) for i in range(6)]
    if case == "nothing to optimise":
        systems = [replace(system, gradient=None, x0=[1.0]) for system in systems]
    settings = {
        "epsilon": 0.1,
        "alpha": 0.1,
        "same_objective": case == "same",
        "common_random_numbers": False,
    }
    results = [select_best(systems, random_state=seed, **settings) for seed in range(100)]
    assert np.mean([result.survivors.tolist() != [3] for result in results]) <= 0.1
