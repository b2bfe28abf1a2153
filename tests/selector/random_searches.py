"""Compose a search at random from a seed: estimators, steps, containers, splitters and scorers."""

import inspect
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
from lightgbm import LGBMRegressor
from scipy import sparse
from sklearn import ensemble, linear_model, metrics, model_selection, preprocessing
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import TruncatedSVD
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.validation import has_fit_parameter
from xgboost import XGBClassifier

N_ROWS, N_COLUMNS = 72, 4


@dataclass
class Search:
    settings: dict
    X: object
    y: object
    params: dict
    config: dict


class Doubling(TransformerMixin, BaseEstimator):
    """Writes to its input."""

    def __init__(self, factor=2.0):
        self.factor = factor

    def fit(self, X, y=None):
        self.fitted_ = True
        return self

    def transform(self, X):
        if isinstance(X, pd.DataFrame):
            X[X.columns[0]] = X[X.columns[0]] ** 2 * self.factor
        elif isinstance(X, np.ndarray):
            X[:, 0] = X[:, 0] ** 2 * self.factor
        return X


class Noisy(TransformerMixin, BaseEstimator):
    """Changes as it is used."""

    def fit(self, X, y=None):
        self.rng_ = np.random.default_rng(0)
        return self

    def transform(self, X):
        X = X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=float)
        return X + self.rng_.normal(0, 0.3, X.shape)


class Backwards(Pipeline):
    def fit(self, X, y=None, **params):
        return super().fit(X, np.asarray(y)[::-1], **params)


class Stubborn(MLPClassifier):
    def predict(self, X):
        return np.roll(super().predict(X), 1, axis=0)


class Generous(linear_model.Ridge):
    def score(self, X, y):
        return -abs(self.alpha - 3)


class Derived(TransformerMixin, RegressorMixin, BaseEstimator):
    """Builds its model in `__init__`, which `set_params` does not reach."""

    def __init__(self, max_depth=2):
        self.max_depth = max_depth
        self.inner = DecisionTreeRegressor(max_depth=max_depth, random_state=0)

    def fit(self, X, y):
        self.inner_ = self.inner.fit(X, y)
        return self

    def predict(self, X):
        return self.inner_.predict(X)

    def transform(self, X):
        return self.predict(X)[:, np.newaxis]


class Forwarding(Derived):
    """Hands its parameters to its model, where `clone` does not find them."""

    def set_params(self, **params):
        self.inner.set_params(**params)
        return self


def own_score(estimator, X, y):
    return estimator.score(X, y)


def two_scores(estimator, X, y):
    return {"own": estimator.score(X, y), "rows": len(y)}


def weighted_score(estimator, X, y, sample_weight=None):
    return estimator.score(X, y) * (1 if sample_weight is None else np.mean(sample_weight))


def total_mistakes(y, predicted):
    return float(np.sum(np.asarray(y).ravel() != np.asarray(predicted).ravel()))


class Composer:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.classes = self.chance(0.55)
        self.routing = self.chance(0.25)
        self.weighted = self.chance(0.3)

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def search(self):
        estimator, grid, weight_name = self.estimator()
        X, y = self.data()
        settings = {"estimator": estimator, "param_grid": grid, **self.scoring()}
        if not self.leaves_rows and isinstance(settings["scoring"], list | dict):
            settings.update(scoring=None, refit=True)
        settings["cv"], groups = self.splitter()
        settings["error_score"] = self.pick(np.nan, np.nan, -5.125, "raise")
        settings["return_train_score"] = self.leaves_rows and self.chance(0.25)
        settings["n_jobs"] = 2 if self.chance(0.08) else None
        params = {} if groups is None else {"groups": groups}
        if self.weighted:
            weights = self.rng.uniform(self.pick(0.1, 0.1, 0.1, -0.1), 2, N_ROWS)
            params[weight_name] = self.pick(weights, weights.tolist(), pd.Series(weights))
        config = {"transform_output": self.pick("default", "default", "default", "pandas")}
        return Search(settings, X, y, params, config)

    def model(self):
        """Give a last step and a grid, some of whose points are invalid."""
        seed = self.pick(0, 1, np.random.RandomState(2))
        network = {
            "hidden_layer_sizes": (4,),
            "max_iter": 14,
            "random_state": seed,
            "batch_size": self.pick("auto", 16),
            "solver": self.pick("adam", "adam", "sgd", "lbfgs"),
            "shuffle": self.chance(0.8),
            "early_stopping": self.chance(0.15),
            "learning_rate": self.pick("constant", "invscaling", "adaptive"),
            "tol": self.pick(1e-4, 0.05),
            "n_iter_no_change": self.pick(10, 1),
        }
        rates = {"learning_rate_init": [0.003, 0.05], "alpha": self.pick([1e-4], [0.1, -1])}
        depths = {"max_depth": self.pick([1, 3], [2, 0, None])}
        prunings = {**depths, "ccp_alpha": [0.03, 0, 0.03] if network["shuffle"] else [0.05, -1]}
        sizes = {"n_estimators": [2, 5], **self.pick({}, depths)}
        optimiser = self.pick(
            {"shuffle": [True, False]}, {"max_iter": [3, 50]}, {"average": [2, 9]}
        )
        if self.classes:
            return self.pick(
                (linear_model.LogisticRegression(), {"C": self.pick([0.01, 1], [1, -1])}),
                (linear_model.SGDClassifier("log_loss", random_state=seed), optimiser),
                (DecisionTreeClassifier(random_state=seed), prunings),
                (ensemble.RandomForestClassifier(random_state=seed), sizes),
                (ensemble.GradientBoostingClassifier(subsample=0.8, random_state=seed), sizes),
                (XGBClassifier(n_jobs=1, subsample=0.8, random_state=0), sizes),
                (KNeighborsClassifier(), {"n_neighbors": [1, 7, 40]}),
                (SVC(), {"C": [0.1, 5]}),
                (DummyClassifier(random_state=0), {"strategy": ["prior", "stratified"]}),
                (MLPClassifier(**network), rates),
                (MLPClassifier(**network), rates),
                (Stubborn(**network), rates),
            )
        return self.pick(
            (linear_model.Ridge(copy_X=self.chance(0.5), random_state=0), {"alpha": [0.1, 30]}),
            (Generous(random_state=0), {"alpha": [1, 4]}),
            (linear_model.SGDRegressor(random_state=seed), optimiser),
            (linear_model.PoissonRegressor(), {"alpha": [0.1, 3]}),
            (DecisionTreeRegressor(random_state=seed), prunings),
            (ensemble.ExtraTreesRegressor(random_state=seed), sizes),
            (ensemble.HistGradientBoostingRegressor(random_state=0), {"max_iter": [2, 6]}),
            (LGBMRegressor(min_child_samples=3, n_jobs=1, verbose=-1, random_state=0), sizes),
            (KNeighborsRegressor(), {"n_neighbors": [1, 7, 40]}),
            (SVR(), {"C": [0.1, 5]}),
            (Derived(), depths),
            (Forwarding(), depths),
            (DummyRegressor(), {"strategy": ["mean", "median"]}),
            (MLPRegressor(**network), rates),
            (MLPRegressor(**network), rates),
        )

    def step(self):
        scaler = preprocessing.StandardScaler(with_mean=self.chance(0.5), copy=self.chance(0.7))
        if self.routing and self.weighted:
            scaler.set_fit_request(sample_weight=self.chance(0.5))
        return self.pick(
            (scaler, self.pick({}, {"with_std": [True, False]})),
            (SimpleImputer(), self.pick({}, {"strategy": ["mean", "median"]})),
            (SelectKBest(f_regression, k=2), {"k": [1, 3]}),
            (TruncatedSVD(2, random_state=0), {}),
            (Doubling(), self.pick({}, {"factor": [1.0, -3.0]})),
            (Noisy(), {}),
            (ColumnTransformer([("some", preprocessing.MaxAbsScaler(), [0, 1])]), {}),
            (FeatureUnion([("a", Doubling()), ("b", preprocessing.Normalizer())]), {}),
            (preprocessing.FunctionTransformer(sparse.csr_matrix, accept_sparse=True), {}),
            (self.pick("passthrough", None), {}),
        )

    def estimator(self):
        model, grid = self.model()
        if self.routing and self.weighted and has_fit_parameter(model, "sample_weight"):
            model.set_fit_request(sample_weight=True)
            if "sample_weight" in inspect.signature(model.score).parameters:
                model.set_score_request(sample_weight=self.chance(0.7))
        if self.chance(0.2):
            model, name = self.wrapped(model)
            grid = {f"{name}__{key}": values for key, values in grid.items()}
        # GridSearchCV scores rows as `fit`, or another scorer, has left them; we score fresh ones.
        self.leaves_rows, weight_name = "copy_X=False" not in repr(model), "sample_weight"
        for _ in range(self.pick(0, 0, 1, 1, 1, 2)):
            steps = {f"step{i}": self.step() for i in range(self.pick(0, 1, 1, 2, 3))}
            grid = {f"last__{key}": values for key, values in grid.items()}
            for name, (step, own) in steps.items():
                grid.update({f"{name}__{key}": values for key, values in own.items()})
                self.leaves_rows &= not any(w in repr(step) for w in ("Doubling", "copy=False"))
            kind = Backwards if self.chance(0.1) else Pipeline
            model = kind([*((name, step) for name, (step, _) in steps.items()), ("last", model)])
            weight_name = weight_name if self.routing else f"last__{weight_name}"
        return model, grid, weight_name

    def wrapped(self, model):
        if self.classes:
            return self.pick(
                (OneVsRestClassifier(model), "estimator"),
                (CalibratedClassifierCV(model, cv=2), "estimator"),
                (ensemble.VotingClassifier([("only", model)]), "only"),
                (ensemble.BaggingClassifier(model, 2, random_state=0), "estimator"),
            )
        return self.pick(
            (TransformedTargetRegressor(model, func=np.arcsinh, inverse_func=np.sinh), "regressor"),
            (ensemble.StackingRegressor([("only", model)], cv=2), "only"),
        )

    def data(self):
        X = self.rng.normal(size=(N_ROWS, N_COLUMNS))
        signal = X[:, 0] + X[:, 1] ** 2 + self.rng.normal(0, 0.4, N_ROWS)
        if self.classes:
            edges = np.quantile(signal, self.pick([0.5], [0.5], [0.7], [0.33, 0.66]))
            labels = self.pick([0, 1, 2], [1, 2, 3], [-1.0, 1.0, 5.0], ["b", "a", "c"])
            y, several = np.array(labels)[np.digitize(signal, edges)], (X[:, :2] > 0).astype(int)
        else:
            y, several = signal + self.pick(0, 5), np.column_stack([signal, X[:, 2]])
            y = y.astype(self.pick(float, float, np.float32, int))
        if self.chance(0.06):
            X[3, 1] = np.nan
        index, names = self.rng.permutation(N_ROWS), list("abcd")
        X = self.pick(
            *[X] * 3,
            X.astype(np.float32),
            np.asfortranarray(X),
            X.tolist(),
            *[pd.DataFrame(X, index, names)] * 2,
            pl.DataFrame(X, names),
            sparse.csr_array(X),
            sparse.coo_matrix(X),
        )
        containers = [y.tolist(), pd.Series(y, index), pd.DataFrame({"y": y}), pl.Series(y)]
        return X, self.pick(*[y] * 4, *containers, y[:, None], several)

    def splitter(self):
        rows, groups = self.rng.permutation(N_ROWS), np.arange(N_ROWS) % 9
        return self.pick(
            (2, None),
            (3, None),
            (model_selection.KFold(3, shuffle=True, random_state=0), None),
            (model_selection.ShuffleSplit(1, test_size=0.4, random_state=0), None),
            (model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0), None),
            (model_selection.TimeSeriesSplit(2), None),
            (model_selection.GroupKFold(3), self.pick(groups, groups.astype(str).tolist())),
            (model_selection.PredefinedSplit(groups % 3 - 1), None),
            ([(rows[:50], rows[40:])], None),
        )

    def scoring(self):
        names = (
            "accuracy balanced_accuracy f1 f1_macro roc_auc average_precision neg_log_loss "
            "neg_brier_score matthews_corrcoef precision_weighted roc_auc_ovr"
            if self.classes
            else "r2 neg_mean_squared_error neg_root_mean_squared_error neg_max_error "
            "neg_median_absolute_error neg_mean_poisson_deviance explained_variance accuracy"
        ).split()
        name, other = self.rng.choice(names, 2, replace=False).tolist()
        scorer = metrics.get_scorer(name)
        if self.routing and self.weighted:
            scorer.set_score_request(sample_weight=self.chance(0.7))
        return self.pick(
            *[{"scoring": None}] * 3,
            *[{"scoring": name}] * 3,
            {"scoring": scorer, "refit": self.chance(0.7)},
            {"scoring": metrics.make_scorer(total_mistakes, greater_is_better=False)},
            {"scoring": self.pick(own_score, weighted_score)},
            {"scoring": two_scores, "refit": self.pick("own", False)},
            {"scoring": [name, other], "refit": name},
            {"scoring": {"first": scorer, "own": own_score}, "refit": "first"},
        )
