"""One split, as the candidates of one group see it."""

from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.features import Features, Kept, copies_of, fit_steps
from sk_fcft._data.memory import Cache
from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.early_stopping import early_stopping_of, naming_remedy
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._scoring.validation import Validation


@dataclass(eq=False)
class Fold:
    """A group's rows, each part of which is set up when it is first needed.

    Attributes
    ----------
    members : mapping
        The group's candidates, by their indices.
    train, held_out : Rows
        The rows as the user gave them. A refit holds none out.
    entropy : tuple of int
        Tells these rows from any others of any search.
    key : hashable
        The group's `fold_key`.
    cache, kept
        Where features are kept between jobs, and the prefixes that are worth keeping.
    common : dict
        What all the folds of a search share.
    callback_context : callable
        Gives the context in which callbacks reach an estimator's `fit`.
    n_steps : int or None
        For a member that takes validation rows, the rounds or epochs that its fit has found best.
        A refit is given the number that it is to train for.
    """

    members: Mapping[int, Candidate]
    scoring: Scoring
    train: Rows
    held_out: Rows | None
    entropy: tuple[int, ...]
    key: Hashable = None
    cache: Cache | None = None
    kept: Container[int] = ()
    common: dict[Hashable, Any] = field(default_factory=dict)
    callback_context: Callable[[Any], AbstractContextManager[Any]] | None = None
    n_steps: int | None = None

    @property
    def candidate(self) -> Candidate:
        """The first member, which stands for all in what they share."""
        return next(iter(self.members.values()))

    @property
    def shares_prefix(self) -> bool:
        """Whether any of its earlier steps is fitted once for several candidates."""
        is_kept = any(step.prefix in self.kept for step in self.candidate.steps)
        return is_kept and self.callback_context is None

    @cached_property
    def features(self) -> Features:
        """The training rows after the steps before the last."""
        return fit_steps(
            rows=self.train,
            candidate=self.candidate,
            entropy=self.entropy,
            cache=self.cache,
            kept=self.kept,
        )

    @cached_property
    def params(self) -> Params:
        """The arguments of the last step's `fit`: metadata, and any validation rows."""
        params = self.train.take(self.candidate.last_params)
        if self._early_stopping is None or self.held_out is None:
            return params
        train = FitInputs(None, self.features.rows.target(), params)
        return params | self._early_stopping.arguments(self.candidate.last, train, self._validating)

    @cached_property
    def held_out_features(self) -> Rows:
        """The validation rows after the steps before the last."""
        rows = self._held_out
        features = self.features
        return (
            features.derive("held out", lambda: features.transform(rows))
            if features.fitted
            else rows
        )

    def alone(self, index: int) -> "Fold":
        """Return the same rows as one member sees them."""
        return replace(self, members={index: self.members[index]})

    def to_predict(self, on_train: bool) -> Rows:
        """Give the training rows, or else the validation rows, as the last step would get them."""
        return self._transformed_train if on_train else self.held_out_features

    def share(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Give what `make` gives, which is the same for every fold, and made once for them all."""
        if key not in self.common:
            self.common[key] = make()
        kept: Kept = self.common[key]
        return kept

    def validation(self, *, gathered: bool = False) -> Validation:
        """Return the means to score a last step as it trains; with `gathered`, again and again."""

        def make() -> Validation:
            scorer = self.scoring.for_candidate(self.candidate)
            fitted = self.features.fitted
            # A scorer that is not known may want the whole Pipeline.
            rows = self.held_out_features if scorer.reads_predictions else self._held_out
            if gathered and rows.index is not None:
                rows = self.features.derive("gathered held out", rows.gathered)
            params = self._held_out.take(self.candidate.score_params[self.scoring.deciding])
            around = self.candidate.around
            return Validation(
                rows,
                self.scoring,
                scorer,
                params=params,
                assemble=lambda last: around(copies_of(fitted), last),
            )

        return self.features.derive(("validation", self.key, gathered), make)

    def whole(self, candidate: Candidate, last: Any) -> Any:
        """Put a candidate together around its fitted last step."""
        return candidate.around(self.features.own_steps(), last)

    def fit(self) -> Any:
        """Call a new estimator's own `fit`; only its last step's, if there is a prefix to share."""
        candidate = self.candidate
        if self.shares_prefix or candidate.takes_validation:
            return self.whole(candidate, self.fit_last())
        model = candidate.unfitted()
        X = self.train.features()
        y = self.train.target()
        with self._own_fit(model):
            model.fit(*((X,) if y is None else (X, y)), **self.train.take(candidate.fit_params))
        return model

    def fit_last(self) -> Any:
        """Call the own `fit` of a new last step."""
        last = self.candidate.unfitted_step(-1)
        X, y = self.features.data()
        params = self.params
        if self._early_stopping is not None and self.held_out is None and self.n_steps:
            train = FitInputs(X, y, params)
            last, params = self._early_stopping.for_refit(last, train, self.n_steps)
        with self._own_fit(last), self.stopping_early(last):
            last.fit(X, y, **params)
        return last

    @contextmanager
    def stopping_early(self, last: Any) -> Iterator[None]:
        """Enclose a last step's fit with `params`. If it takes validation rows, set `n_steps`."""
        if self._early_stopping is None or self.held_out is None:
            yield
            return
        with self._early_stopping.holding_rows(last, self._validating):
            yield
        self.n_steps = self._early_stopping.count_steps(last, self.params)

    def fit_shorter(self, name: str, n_steps: int) -> Any:
        """Fit with the last step's limit `name` at `n_steps`, and then give it its own again."""
        last = self.candidate.unfitted_step(-1)
        limit = getattr(last, name)
        last.set_params(**{name: n_steps}).fit(*self.features.data(), **self.params)
        return self.whole(self.candidate, last.set_params(**{name: limit}))

    @contextmanager
    def _own_fit(self, model: Any) -> Iterator[None]:
        callbacks = self.callback_context(model) if self.callback_context else nullcontext()
        with surfacing_interrupts(), naming_remedy(), callbacks:
            yield

    @cached_property
    def _early_stopping(self) -> EarlyStopping | None:
        return early_stopping_of(self.candidate.last) if self.candidate.takes_validation else None

    @cached_property
    def _validating(self) -> FitInputs:
        """Copies of the validation rows, for the last step to stop on."""
        candidate = self.candidate
        # Rows of `X_val` have only the weights that the scorer gets.
        is_part = self._held_out.index is not None
        params = candidate.last_params if is_part else candidate.score_params[self.scoring.deciding]
        rows = self.held_out_features
        return FitInputs(rows.features(), rows.target(), self._held_out.take(params))

    @cached_property
    def _transformed_train(self) -> Rows:
        # A step's `transform` need not repeat its `fit_transform`.
        return self.features.transform(self.train) if self.features.fitted else self.train

    @property
    def _held_out(self) -> Rows:
        assert self.held_out is not None
        return self.held_out
