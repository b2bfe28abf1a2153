import numpy as np
import pytest

from sk_fcft._simulation.comparisons.paper import boundary_constant, prune_sequentially


def algorithm_2(samples, q, tau, eta, r0):
    """The paper's listing, line by line, one sample at a time."""
    systems = range(samples.shape[1])
    pairs = [(i, k) for i in systems for k in systems if i < k]
    on, pruned_by = set(systems), {}
    stop = {(i, k, test): False for i, k in pairs for test in (1, 2)}
    s2 = {(i, k): np.var(samples[:r0, i] - samples[:r0, k], ddof=1) for i, k in pairs}
    used, r = dict.fromkeys(systems, r0), r0
    while len(on) >= 2:
        mean = samples[:r].mean(axis=0)
        used.update(dict.fromkeys(on, r))
        for i, k in pairs:
            if i not in on or k not in on:
                continue
            z = max(0, (r0 - 1) * eta * s2[i, k] / tau - tau * r / 2)
            gap = mean[i] - mean[k]
            if not stop[i, k, 1] and gap - z / r >= q:
                stop[i, k, 1], pruned_by[i] = True, k
                on.remove(i)
            elif not stop[i, k, 1] and gap + z / r <= q:
                stop[i, k, 1] = True
            if not stop[i, k, 2] and gap + z / r <= -q:
                stop[i, k, 2], pruned_by[k] = True, i
                on.remove(k)
            elif not stop[i, k, 2] and gap - z / r >= -q:
                stop[i, k, 2] = True
        on = {
            k
            for k in on
            if not all(stop[min(i, k), max(i, k), test] for i in on - {k} for test in (1, 2))
        }
        r += 1
    return [pruned_by.get(k, -1) for k in systems], np.array([used[k] for k in systems])


def replay(samples):
    position = 0

    def draw(systems, size):
        nonlocal position
        position += size
        return samples[position - size : position, systems]

    return draw


@pytest.mark.parametrize("seed", range(40))
def test_blocks_decide_as_the_plain_algorithm_does(seed):
    rng = np.random.default_rng(seed)
    n_systems, r0 = rng.integers(2, 9), rng.integers(5, 20)
    noise = rng.normal(size=(30_000, n_systems)) * rng.uniform(0.1, 0.6, n_systems)
    samples = rng.uniform(0, 1, n_systems) + noise + rng.normal(size=(30_000, 1))
    eta = boundary_constant(0.1, n_systems - 1, r0)

    expected, used = algorithm_2(samples, 0.3, 0.15, eta, r0)
    verdict = prune_sequentially(
        replay(samples), n_systems, threshold=0.3, slack=0.15, eta=eta, n_first=r0
    )

    assert verdict.pruned_by.tolist() == expected
    assert np.all(used <= verdict.n_samples)
    assert np.all(verdict.n_samples <= used * 1.125 + 1)
    means = [samples[:count, k].mean() for k, count in enumerate(verdict.n_samples)]
    np.testing.assert_allclose(verdict.mean, means)


def test_noiseless_systems_are_decided_by_the_first_samples():
    samples = np.tile([0.0, 0.2, 0.5, 0.0], (10, 1))
    verdict = prune_sequentially(replay(samples), 4, threshold=0.3, slack=0.1, eta=1, n_first=10)
    assert verdict.pruned_by.tolist() == [-1, -1, 0, -1]


def test_boundary_constant_inverts_the_crossing_probability():
    eta = boundary_constant(0.05, n_comparisons=19, n_first=10)
    assert 19 * 0.5 * (1 + 2 * eta) ** (-9 / 2) == pytest.approx(0.05)
