"""What a result promises, and what the promise rests on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Literal

Basis = Literal["proved", "asymptotic", "estimated"]

# From the strongest to the weakest: what each means of simulated systems.
_MEANING: dict[Basis, str] = {
    "proved": "it holds at any sample size",
    "asymptotic": "it rests on limit theorems, which hold for large samples",
    "estimated": "it rests on estimates made during the run",
}
_MEANING_FOR_MODELS = {
    "proved": "any work that was skipped is certain not to change this",
    "estimated": "it rests on estimates of what the skipped training would have scored",
}


class GuaranteeWarning(UserWarning):
    """A run ended short of the requested tolerance, for instance because `max_time` ran out.

    Examples
    --------
    To make that an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", GuaranteeWarning)
    """


@dataclass(frozen=True)
class Guarantee:
    """The promise that comes with a selection. It prints as plain sentences.

    Attributes
    ----------
    met : bool
        Whether the requested tolerance was reached.
    epsilon : float
        The tolerance reached: the requested one if `met`, otherwise a larger one. It is smaller
        where the requested one would not have told the winner from a constant prediction.
    confidence : float
        One minus `alpha`; at most 0.99 if the basis is "estimated".
    basis : {"proved", "asymptotic", "estimated"}
        The weakest kind of bound that was relied on.
    generalization_epsilon : float or None
        The tolerance that the validation rows support on new data, at the same confidence. It
        covers the models that were fitted on the splits, and not the refit, which is one more fit
        and can be luckier or unluckier. It is infinite if the rows are too few to tell, and None
        for a time series, for a study and for simulated systems.
    n_validation_samples : int or None
        The number of validation rows.
    n_validation_samples_needed : int or None
        About how many validation rows would bring their sampling error down to `epsilon`.
        None if there are enough, or if no practical number would do.
    notes : tuple of str
        Where the run departed from the request, or would advise another, and why.
    assumptions : tuple of str
        What must be true of simulated systems for the promise to hold.
    subject : {"system", "trial"}
        What was selected, unless it is a model: a simulated system, or a trial of a study.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sk_fcft import FCFTGridSearchCV
    >>> search = FCFTGridSearchCV(SVC(), {"C": [0.01, 1]}).fit(*load_iris(return_X_y=True))
    >>> search.guarantee_.met, search.guarantee_.epsilon, search.guarantee_.confidence
    (True, 0.01, 0.95)
    """

    met: bool
    epsilon: float
    confidence: float
    basis: Basis
    generalization_epsilon: float | None = None
    n_validation_samples: int | None = None
    n_validation_samples_needed: int | None = None
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    subject: Literal["system", "trial"] = "system"

    def __str__(self) -> str:
        return " ".join(
            filter(None, [self._promise(), self._conditions(), self._caveat(), *self.notes])
        )

    def _promise(self) -> str:
        start = "With" if self.met else "The requested tolerance was not met: with"
        if not math.isfinite(self.epsilon):
            return "The requested tolerance was not met, and no other is known to hold."
        claim = f"{self.subject} is within {self.epsilon:.3g} of the best"
        meaning = _MEANING[self.basis]
        if self.n_validation_samples is not None or self.subject == "trial":
            meaning = _MEANING_FOR_MODELS.get(self.basis, meaning)
        if self.n_validation_samples is not None:
            claim = (
                f"model scores within {self.epsilon:.3g} of the best fully trained candidate "
                f"on the {self.n_validation_samples:,} validation rows"
            )
        return (
            f"{start} probability at least {100 * self.confidence:.10g}%, the selected {claim} "
            f"({self.basis}: {meaning})."
        )

    def _conditions(self) -> str:
        if not (self.assumptions and math.isfinite(self.epsilon)):
            return ""
        return f"This assumes that {'; and that '.join(self.assumptions)}."

    def _caveat(self) -> str:
        wider = self.generalization_epsilon
        if wider is None or not math.isfinite(self.epsilon):
            return ""
        if not math.isfinite(wider):
            return "The validation rows are too few to tell how far it could trail on new data."
        caveat = "The same tolerance holds on new data"
        if wider > self.epsilon:
            caveat = (
                "The validation scores are noisy, so on new data it could trail the best candidate "
                f"by up to {_rounded_up(wider)}"
            )
        caveat += ". That is for the models of the splits, and does not cover a refit."
        if self.n_validation_samples_needed is None:
            return caveat
        return (
            f"{caveat} To bring the noise down to {self.epsilon:.3g}, validate on about "
            f"{self.n_validation_samples_needed:,} rows."
        )


def _rounded_up(tolerance: float) -> str:
    """Write a tolerance with two digits, and never as less than it is.

    >>> _rounded_up(0.01004), _rounded_up(0.036), _rounded_up(763.0)
    ('0.011', '0.036', '770')
    """
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f'{tolerance:.9g}')):g}"


def weakest(bases: Iterable[Basis]) -> Basis:
    """Pick the weakest of several bases."""
    return max(bases, key=list(_MEANING).index, default="proved")
