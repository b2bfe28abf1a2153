"""The bound on the splits that a rival has not run, on given deficits."""

import numpy as np
import pytest
from scipy.stats import t

from sk_fcft._bounds.splits import Leader, Noise, half_widths

NOISE = Noise(variance=1e-4, n_groups=400, step=0.0)


def width(deficits, noise=NOISE, gain=0.0):
    """Bound the one rival of a leader that has the same loss on all five splits."""
    table = np.array([[0.0] * 5, deficits + [np.nan] * (5 - len(deficits))])
    leader = Leader(np.full(5, 0.2), [noise] * 5)
    (found,) = half_widths(
        table,
        {1: [noise] * len(deficits)},
        leader,
        threshold_gains={1: gain},
        alpha=0.05,
        alike=True,
    )
    return found


def test_one_split_is_bounded_by_the_noise_of_its_rows():
    # The first of four looks has 5/8 of alpha.
    assert width([0.1]) == pytest.approx(t.isf(0.05 * 5 / 8, 399) * 4 / 5 * 0.01 * np.sqrt(1.25))


def test_without_rows_it_takes_two_splits_and_their_scatter():
    assert width([0.1], noise=None) == np.inf
    deviation = np.std([0.1, 0.12], ddof=1) * np.sqrt(1 / 2 + 1 / 3)
    assert width([0.1, 0.12], noise=None) == pytest.approx(t.isf(0.05 / 3, 1) * 3 / 5 * deviation)


def test_a_threshold_that_may_be_unlucky_adds_its_gain_on_the_splits_that_are_left():
    assert width([0.1], gain=0.05) - width([0.1]) == pytest.approx(0.04)
    assert width([0.1] * 3, gain=0.05) == width([0.1] * 3)
