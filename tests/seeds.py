"""Seeds for the tests that draw many random cases."""

import pytest


def seeds(n_all):
    """Give `n_all` seeds. The suite runs the first third, and the rest are marked `slow`."""
    return [
        pytest.param(seed, marks=pytest.mark.slow if seed >= n_all // 3 else ())
        for seed in range(n_all)
    ]
