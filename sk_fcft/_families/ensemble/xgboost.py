"""XGBoost's scikit-learn classes, with trees that later rounds leave alone."""

import copy
from collections.abc import Iterator
from itertools import pairwise
from numbers import Integral
from typing import Any, ClassVar

from sk_fcft._families.ensemble.base import Ensemble

# Of the further keywords that it passes on to its library, those that are known to be harmless.
_KEYWORDS = {
    *("alpha", "eta", "huber_slope", "lambda", "min_split_loss", "nthread", "quantile_alpha"),
    *("seed", "tweedie_variance_power", "use_label_encoder"),
}


class XGBoost(Ensemble):
    """Each size goes on from the margins of the one before."""

    library = "xgboost"
    names = ("XGBClassifier", "XGBRegressor")
    fit_params: ClassVar[set[str]] = {"sample_weight", "verbose"}

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        return (
            estimator.booster in (None, "gbtree")
            and not (estimator.callbacks or estimator.early_stopping_rounds)
            and not callable(estimator.objective)
            and isinstance(estimator.random_state, Integral | None)
            and set(getattr(estimator, "kwargs", None) or ()) <= _KEYWORDS
        )

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        margin = None
        for rounds in pairwise([0, *self.sizes]):
            onwards = {"base_margin": margin, "iteration_range": rounds}
            yield getattr(self.model, method)(X, **onwards)
            margin = self.model.predict(X, output_margin=True, **onwards)

    def first(self, size: int) -> Any:
        model = copy.deepcopy(self.model)
        model.get_booster().load_model(self.model.get_booster()[:size].save_raw())
        model.n_estimators = size
        return model
