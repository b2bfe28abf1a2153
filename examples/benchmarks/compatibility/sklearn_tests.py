"""Run the installed scikit-learn's own tests of its searches, with our classes swapped in.

    python -m examples.benchmarks.compatibility.sklearn_tests

It runs the cases whose test names GridSearchCV, and fails if any but those in `PRUNED` does.
Further arguments go to pytest.
"""

import inspect
import sys
from collections import Counter
from typing import Any

import pytest
from sklearn import model_selection

from sk_fcft import FCFTGridSearchCV, FCFTRandomizedSearchCV

MODULE = "sklearn.model_selection.tests.test_search"
# These expect every fit to be run, or no column that says how many splits were run.
PRUNED = {
    "test_callable_multimetric_error_failing_clf",
    "test_custom_run_search",
    "test_grid_search_correct_score_results",
    "test_grid_search_cv_results",
    "test_grid_search_cv_results_multimetric",
    "test_grid_search_with_multioutput_data",
    "test_search_callbacks_no_propagation",
    "test_search_callbacks_propagation",
    "test_search_cv_results_rank_tie_breaking",
    "test_search_cv_sample_weight_equivalence",
}


class Tally:
    """A pytest plugin that keeps the cases which use GridSearchCV, and counts their outcomes."""

    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()
        self.failed: set[str] = set()

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        def uses_it(item: Any) -> bool:
            words = inspect.getsource(item.function).replace("HalvingGridSearchCV", "")
            return "GridSearchCV" in words

        items[:] = filter(uses_it, items)

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" or report.outcome != "passed":
            self.outcomes[report.outcome] += 1
        if report.failed:
            self.failed.add(report.head_line.partition("[")[0])


if __name__ == "__main__":
    model_selection.GridSearchCV = FCFTGridSearchCV
    model_selection.RandomizedSearchCV = FCFTRandomizedSearchCV
    tally = Tally()
    options = ["-q", "--tb=no", "-c", "/dev/null", "-p", "no:cacheprovider", "--disable-warnings"]
    pytest.main([*options, "--pyargs", MODULE, *sys.argv[1:]], plugins=[tally])
    print(dict(tally.outcomes))
    if (unexpected := tally.failed - PRUNED) or not tally.outcomes["passed"]:
        sys.exit(f"These failed for some other reason than pruning: {unexpected}")
