"""The file of trials: what it refuses, what it survives, and that older ones still open."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._execution.storage import file
from sk_fcft._execution.storage.records import from_record
from sk_fcft._trials.trial import Goal, Need

STORED = Path(__file__).parents[2] / "stored"


def search(data, path):
    grid = {"max_depth": range(1, 9)}
    return FCFTModelSelector(
        DecisionTreeClassifier(), grid, cv=3, random_state=0, storage=path
    ).fit(*data)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def foreign(path):
    path.unlink()
    execute(path, "CREATE TABLE records (key)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("a,b\n1,2\n"), "not a file of trials"),
        (lambda path: path.write_text("\n"), "not a file of trials"),
        (foreign, "not a file of trials"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (
            lambda path: path.write_bytes(
                path.read_bytes().replace(b'"loss": -0', b'"loss": -1', 1)
            ),
            "damaged",
        ),
        (lambda path: execute(path, "DROP TABLE records"), "damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 99"), "format 99.*Upgrade"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_untouched(
    binary, tmp_path, spoil, message
):
    path = tmp_path / "trials.db"
    search(binary, path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        search(binary, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["", "missing/trials.db"])
def test_a_path_that_cannot_be_a_file_is_refused(binary, tmp_path, name):
    with pytest.raises(ValueError, match="a file in a folder that exists"):
        search(binary, tmp_path / name)


def test_an_empty_file_is_a_new_one(binary, tmp_path):
    (path := tmp_path / "trials.db").touch()
    n_run = search(binary, str(path)).cv_results_["n_splits_run"].sum()
    assert execute(path, "SELECT count(*) FROM records") == [(n_run,)]


@pytest.mark.parametrize("n_pages", [1, 5])
def test_a_full_disk_costs_the_storage_and_not_the_search(binary, tmp_path, monkeypatch, n_pages):
    def connect_to_small_disk(*args, **kwargs):
        connection = connect(*args, **kwargs)
        connection.execute(f"PRAGMA max_page_count = {n_pages}")
        return connection

    connect, path, expected = sqlite3.connect, tmp_path / "trials.db", search(binary, None)
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect_to_small_disk)
        with pytest.warns(UserWarning, match="disk is full.*The search goes on") as caught:
            selector = search(binary, path)
    assert len(caught) == 1
    for each in (selector, search(binary, path)):
        scores = each.cv_results_["mean_test_score"]
        np.testing.assert_array_equal(scores, expected.cv_results_["mean_test_score"])


@pytest.mark.parametrize("version", range(1, file.FORMAT_VERSION + 1))
def test_every_format_opens_whole(binary, tmp_path, version):
    path = shutil.copy(STORED / f"trials_{version}.db", tmp_path)
    keys = [key for (key,) in execute(path, "SELECT key FROM records WHERE key != 'seed'")]
    with closing(file.TrialFile(path)) as opened:
        trials = [from_record(opened.read(key), Need(0, 0, Goal.FINISH)) for key in keys]
        assert opened.remember_seed(1) == 209652396
    assert sorted(round(-trial.loss * 75) for trial in trials) == [50, 50, 71, 72]
    assert {len(trial.terms.contributions) for trial in trials} == {75}
    search(binary, path)
    assert len(execute(path, "SELECT key FROM records")) > len(keys) + 1
