"""Training rows in the form that the loop reads."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.preprocessing import LabelBinarizer
from sklearn.utils import check_array, check_X_y, column_or_1d

from sk_fcft._data.memory import weigh
from sk_fcft._families.declined import DeclinedError
from sk_fcft._procedure.arrays import Floats, Indices


def checked_inputs(X: Any) -> Any:
    """Check and convert X as a network does."""
    return check_array(X, accept_sparse=["csr", "csc"], dtype=(np.float64, np.float32))


@dataclass(frozen=True, eq=False)
class Examples:
    """Rows, with a column of `targets` for each output.

    Attributes
    ----------
    inputs : ndarray or CSR matrix
        X, in double precision.
    labels : ndarray
        y as an array.
    classes : ndarray or None
        None for a regression.
    is_exclusive : bool
        Whether each row has one of more than two classes.
    is_by_rows : bool
        Whether X was stored row by row, as `inputs` is.
    """

    inputs: Any
    labels: Any
    targets: Floats
    weights: Floats | None
    classes: Any
    is_exclusive: bool
    is_by_rows: bool

    @classmethod
    def of(cls, X: Any, y: Any, weights: Any, *, classes: bool) -> Self:
        """Convert the arguments of a network's `fit`. Whatever is odd in them raises an error."""
        inputs = checked_inputs(X)
        # In either case, `fit` has an order of operations that the loop does not follow.
        if inputs.dtype != np.float64 or getattr(inputs, "format", None) == "csc":
            raise DeclinedError(
                "To stop MLPs early, convert X from float32 or CSC to float64 or CSR."
            )
        is_by_rows = sparse.issparse(inputs) or inputs.flags.c_contiguous
        inputs = inputs if is_by_rows else np.ascontiguousarray(inputs)
        _, y = check_X_y(
            np.empty((inputs.shape[0], 1), bool), y, multi_output=True, y_numeric=not classes
        )
        if sparse.issparse(y):
            raise DeclinedError("To stop MLPs early, pass a dense y.")
        y = column_or_1d(y, warn=True) if y.ndim == 2 and y.shape[1] == 1 else y
        if weights is not None:
            weights = check_array(weights, ensure_2d=False, dtype=(np.float64, np.float32))
            if weights.dtype != np.float64:
                raise DeclinedError("To stop MLPs early, convert the float32 weights to float64.")
            if weights.shape != (len(y),) or weights.min() < 0:
                raise DeclinedError("The weights must be one per row, and at least 0.")
        if not classes:
            return cls(
                inputs,
                labels=y,
                targets=y.reshape(len(y), -1).astype(inputs.dtype),
                weights=weights,
                classes=None,
                is_exclusive=False,
                is_by_rows=is_by_rows,
            )
        binarizer = LabelBinarizer().fit(y)
        if len(binarizer.classes_) < 2:
            raise DeclinedError("The training rows hold only one class.")
        targets = binarizer.transform(y).astype(inputs.dtype)
        return cls(
            inputs,
            labels=y,
            targets=targets,
            weights=weights,
            classes=binarizer.classes_,
            is_exclusive=binarizer.y_type_ == "multiclass",
            is_by_rows=is_by_rows,
        )

    @property
    def nbytes(self) -> int:
        """The memory that they take."""
        return weigh(self.inputs) + self.targets.nbytes

    def subset(self, rows: Indices) -> "Examples":
        """Copy some of the rows."""
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self,
            inputs=self.inputs[rows],
            labels=self.labels[rows],
            targets=self.targets[rows],
            weights=weights,
        )
