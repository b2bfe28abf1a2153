"""A digest changes with anything that could change a score, and with nothing else."""

import subprocess
import sys
import threading
import types

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._execution.storage import libraries
from sk_fcft._execution.storage.digest import Digester

HEADER = """
import dataclasses, enum, functools, re
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.metrics import make_scorer, fbeta_score
from sklearn.preprocessing import FunctionTransformer, StandardScaler
"""
# Each defines `value`, which depends on N.
SOURCES = [
    "value = lambda X: X * N",
    "def value(X, factor=N): return X * factor",
    "def value(X, *, factor=N): return X * factor",
    "FACTOR = np.array([N])\ndef value(X): return [x * FACTOR for x in X]",
    "def helper(X): return X * N\ndef value(X): return helper(X)",
    "def odd(n): return even(n - N)\ndef even(n): return n < 1 or odd(n)\nvalue = even",
    "def make(factor): return lambda X: X * factor\nvalue = FunctionTransformer(make(N))",
    "value = np.frompyfunc(lambda x: x * N, 1, 1)",
    "value = np.vectorize(lambda x: x * N, otypes=[float])\nvalue([1])",
    "value = functools.partial(np.clip, a_max=N)",
    "@functools.cache\ndef value(): return N",
    "value = make_scorer(fbeta_score, beta=N)",
    "value = make_scorer(lambda y, predicted: N)",
    "class Own(TransformerMixin, BaseEstimator):\n def transform(self, X): return N\nvalue = Own()",
    "class Base:\n factor = N\nclass Own(Base, BaseEstimator): pass\nvalue = Own()",
    "class Own(StandardScaler):\n def fit(self, X): return super().fit(X * N)\nvalue = Own()",
    "class Own:\n @property\n def factor(self): return N\nvalue = Own()",
    "class Own:\n @functools.cached_property\n def factor(self): return N\nvalue = Own()",
    "class Own:\n @staticmethod\n def factor(): return N\nvalue = Own.factor",
    "class Own:\n def __call__(self): return N\nvalue = Own()",
    "class Own:\n def method(self): return N\nvalue = Own().method",
    "@dataclasses.dataclass\nclass Own:\n factor: int = N\nvalue = Own()",
    "class Own(enum.Enum):\n A = N\nvalue = Own.A",
    "value = re.compile('N'), {'a', 'b', 'N'}",
    "value = np.random.RandomState(N)",
    "value = [np.sin, np.cos, np.tan][N]",
    "value = StandardScaler().set_output(transform=['', 'default', 'pandas'][N])",
]


def digest_of(source, number):
    namespace = {"__name__": "__main__"}
    exec(HEADER + source.replace("N", str(number)), namespace)
    return Digester()(namespace["value"])


@pytest.mark.parametrize("source", SOURCES)
def test_the_users_own_code_counts_by_its_content(source):
    assert digest_of(source, 1) == digest_of("\n\n" + source, 1) != digest_of(source, 2)


@pytest.mark.slow
def test_digests_are_the_same_in_another_process():
    script = (
        "from tests.execution.storage.test_digest import *\n"
        "for s in SOURCES: print(digest_of(s, 1))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert printed.stdout.split() == [digest_of(source, 1) for source in SOURCES]


def test_a_module_of_the_users_own_counts_too():
    def digest(number):
        module = types.ModuleType("own_helpers")
        exec(f"def helper(): return {number}", vars(module))
        namespace = {"__name__": "__main__", "own_helpers": module}
        exec("def value(): return own_helpers.helper()", namespace)
        return Digester()(namespace["value"])

    assert digest(1) == digest(1) != digest(2)


@pytest.mark.parametrize(
    "make",
    [
        lambda n: np.array([[0.0, n]]),
        lambda n: np.zeros((n, 2 // n)),
        lambda n: np.array(["a", n], dtype=object),
        lambda n: ["a", str(n)],
        lambda n: [{"word": n}],
        lambda n: sparse.csr_array(np.eye(3) * n),
        lambda n: pd.DataFrame({"a": [1.0], f"b{n}": ["text"]}),
        lambda n: pd.DataFrame({"a": ["text", str(n)]}),
        lambda n: pd.DataFrame({"a": [0]}, index=[n]),
        lambda n: pd.Series(pd.Categorical(["a"], categories=["a", str(n)])),
        lambda n: pd.Series(pd.to_datetime([n], utc=True)),
        lambda n: pd.Series([2**60 + n, None], dtype="Int64"),
        lambda n: pl.DataFrame({"a": [n], "b": ["text"]}),
    ],
)
def test_data_count_by_their_content(make):
    assert Digester()(make(1)) == Digester()(make(1)) != Digester()(make(2))


def test_a_librarys_version_counts(monkeypatch):
    before = Digester()(StandardScaler)
    monkeypatch.setattr("sklearn.__version__", "0.1")
    libraries.version_of.cache_clear()
    assert Digester()(StandardScaler) != before
    libraries.version_of.cache_clear()


@pytest.mark.parametrize(
    "source", ["def value(X):\n import own_helpers", "def value(X): return globals()['X']"]
)
def test_code_that_finds_other_code_as_it_runs_is_not_identified(source):
    with pytest.raises(libraries.UnidentifiedError):
        digest_of(source, 1)


def test_what_cannot_be_identified_is_run_again_with_a_warning(binary, tmp_path):
    lock, calls = threading.Lock(), []

    def locked(X):
        with lock:
            calls.append(len(X))
        return X

    tree = DecisionTreeClassifier()
    candidates = [("locked", make_pipeline(FunctionTransformer(locked), tree)), ("free", tree)]
    selector = FCFTModelSelector(candidates, storage=tmp_path / "trials.db")
    for _ in range(2):
        with pytest.warns(UserWarning, match="locked cannot be identified.*lock"):
            selector.fit(*binary)
    assert calls.count(320) == 2
    assert "1 was read from the storage" in " ".join(selector.summary().split())
