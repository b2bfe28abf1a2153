import pytest

from sk_fcft._procedure.schedule import make_schedule


@pytest.mark.parametrize(("n_systems", "n_stages"), [(1, 1), (2, 1), (3, 2), (16, 4), (17, 5)])
def test_the_default_schedule(n_systems, n_stages):
    schedule = make_schedule(n_systems, 0.1, 0.05)
    assert [stage.resolution for stage in schedule] == [0.1 * 2**t for t in range(n_stages)][::-1]
    assert sum(2 * stage.significance for stage in schedule) == pytest.approx(0.05)
    assert all(4 * stage.tolerance < stage.resolution for stage in schedule)
