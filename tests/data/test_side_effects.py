import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.side_effects import may_have_side_effects


class Own(Ridge):
    def method(self, X):
        return X


@pytest.mark.parametrize(
    ("estimator", "fit_params", "expected"),
    [
        (make_pipeline(OneHotEncoder(), SelectKBest(), Ridge()), {}, False),
        (FunctionTransformer(np.log1p), {"sample_weight": np.ones(3)}, False),
        (GridSearchCV(Ridge(), {"alpha": [1]}, cv=KFold()), {}, False),
        (LGBMClassifier(verbose=-1), {}, False),
        (LGBMClassifier(verbose=1), {}, True),
        (LGBMClassifier(), {"callbacks": [print]}, True),
        (make_pipeline(Ridge(), memory="folder"), {}, True),
        (make_pipeline(Own()), {}, True),
        (FunctionTransformer(lambda X: X), {}, True),
        (FunctionTransformer(Own().method), {}, True),
        (FunctionTransformer(np.vectorize(lambda x: x)), {}, True),
        (FunctionTransformer(np.frompyfunc(lambda x: x, 1, 1)), {}, True),
        (GridSearchCV(Ridge(), {}, scoring=make_scorer(lambda y, p: 0)), {}, True),
    ],
)
def test_only_known_code_is_taken_to_have_none(estimator, fit_params, expected):
    assert may_have_side_effects(Candidate("", estimator, {}, fit_params=fit_params)) == expected
