"""Keep the weights of fits in training within what GridSearchCV's one fit takes.

That is a copy of the training rows, and one model with a weight for every column.
"""

from collections.abc import Sequence

from sk_fcft._data.memory import weigh
from sk_fcft._families.sgd.examples import SGDExamples
from sk_fcft._families.sgd.settings import SGDSettings

# Small data leave room for this much, which no machine would notice.
_LEAST_BUDGET = 2**22


def count_fits(settings: Sequence[SGDSettings], examples: SGDExamples) -> int:
    """Count how many fits with the largest arrays of these settings there is room for."""
    X = examples.table.X
    model_bytes = examples.n_outputs * X.shape[1] * X.dtype.itemsize
    budget = max(weigh(X) + model_bytes, _LEAST_BUDGET)
    extra_work = [fit_settings.extra_work for fit_settings in settings]
    n_arrays = 1 + sum(map(any, zip(*extra_work, strict=True)))
    # The output that is being trained has a second copy in its vector.
    n_weights = n_arrays * (examples.n_outputs + 1) * examples.table.matrix.n_columns
    return int(budget // (8 * n_weights))
