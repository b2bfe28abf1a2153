"""Seeds for the tests that draw many random cases."""

import pytest


def seeds(n_all, n_quick):
    """Give `n_all` seeds, of which all but the first `n_quick` are marked `slow`."""
    return [
        pytest.param(seed, marks=() if seed < n_quick else pytest.mark.slow)
        for seed in range(n_all)
    ]
