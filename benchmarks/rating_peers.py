"""The models that the rating study sets beside ours, and the two scores that judge them all.

Each peer models the payment itself, which is censored at the most that its policy pays. Its
settings and its dispersion are chosen by cross-validation within the training set. Since the study
has two scores, a peer is tuned once for each, so that it never loses one for the sake of the other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

FOLDS, FOLDS_OF_A_LARGE_BOOK, LARGE_BOOK = 5, 3, 10_000
# The trees' greatest depth, and the least weight of a leaf, which is about its number of claims.
TREES = ((1, 10), (2, 10), (3, 10), (2, 50), (3, 50), (5, 50))
BOOSTING = {"learning_rate": 0.05, "subsample": 0.7, "max_bin": 64, "nthread": 1, "seed": 0}
MOST_ROUNDS, PATIENCE = 2000, 40
RIDGES = np.geomspace(1e-4, 10, 6)
# For each of XGBoost's error distributions, the payment's law at a typical amount and a spread.
AFT_LAWS = {
    "normal": lambda typical, spread: stats.lognorm(spread, scale=typical),
    "logistic": lambda typical, spread: stats.fisk(1 / spread, scale=typical),
    "extreme": lambda typical, spread: stats.weibull_min(1 / spread, scale=typical),
}


@dataclass(frozen=True)
class Payments:
    """Claims as a peer sees them. A factor among the `features` is a pandas categorical."""

    features: pd.DataFrame
    paid: np.ndarray
    censored: np.ndarray
    cap: np.ndarray
    """The most that each payment counts for in the deviance."""

    @property
    def capped(self):
        return np.minimum(self.paid, self.cap)


class Prediction(NamedTuple):
    """The mean log score of some claims, and each one's expected capped payment."""

    log_score: float
    expected: np.ndarray


def log_score(law, claims):
    """Give the mean log density of the payments, with the log survival of each censored one."""
    return np.where(claims.censored, law.logsf(claims.paid), law.logpdf(claims.paid)).mean()


def deviance(expected, claims):
    """Give the mean gamma deviance of the expected capped payments."""
    ratio = claims.capped / expected
    return 2 * np.mean(ratio - 1 - np.log(ratio))


def capped_mean(law, cap):
    """Integrate each row's survival function up to its cap, over nine decades of the payment."""
    nodes, weights = special.roots_sh_legendre(100)
    length = 9 * np.log(10)
    payments = cap * np.exp(-length * nodes[:, None])
    return length * weights @ (payments * law.sf(payments))


def best_spread(law_at, typical, claims):
    """Find the spread at which a family of laws gives the claims their highest log score."""
    found = optimize.minimize_scalar(
        lambda log_spread: -log_score(law_at(typical, np.exp(log_spread)), claims), bounds=(-3, 3)
    )
    return np.exp(found.x)


def gamma_law(mean, spread):
    """Give the gamma with this mean, and with `spread` as its coefficient of variation."""
    return stats.gamma(spread**-2, scale=mean * spread**2)


def completed(mean, spread, claims):
    """Replace each censored payment by its mean under a gamma, given that it is at least that."""
    paid, rows, shape = claims.paid.copy(), claims.censored, spread**-2
    x = paid[rows] * shape / mean[rows]
    paid[rows] = mean[rows] * special.gammaincc(shape + 1, x) / special.gammaincc(shape, x)
    return paid


def folds_of(claims):
    """Give each fold's rows to fit and to leave out."""
    rows = np.random.default_rng(0).permutation(len(claims.paid))
    count = FOLDS_OF_A_LARGE_BOOK if len(rows) > LARGE_BOOK else FOLDS
    return [(np.setdiff1d(rows, out), np.sort(out)) for out in np.array_split(rows, count)]


def boost(train, test, labels, objective, trees=TREES):
    """Tune the trees and their number; give the best trees, and predictions for both sets.

    Those for the training set are from the folds that left each claim out.
    """
    import xgboost as xgb  # only the study itself needs it

    data = xgb.DMatrix(train.features, **labels, enable_categorical=True)
    folds, tried = folds_of(train), []
    for depth, weight in trees:
        # A factor's levels are split off one by one, which overfits less than a split into sets.
        settings = {"max_depth": depth, "min_child_weight": weight, "max_cat_to_onehot": 1000}
        settings |= BOOSTING | objective
        history = xgb.cv(settings, data, MOST_ROUNDS, folds=folds, early_stopping_rounds=PATIENCE)
        loss = history.filter(regex="^test-.*-mean$").iloc[-1, 0]
        tried.append((loss, len(history), (depth, weight), settings))
    _, rounds, best, settings = min(tried, key=lambda trial: trial[0])
    left_out = np.empty(len(train.paid))
    for fitted, out in folds:
        left_out[out] = xgb.train(settings, data.slice(fitted), rounds).predict(data.slice(out))
    new = xgb.DMatrix(test.features, enable_categorical=True)
    return best, left_out, xgb.train(settings, data, rounds).predict(new).astype(float)


def xgboost_aft(train, test, distributions=tuple(AFT_LAWS)):
    """XGBoost's accelerated failure time, under whichever error distribution validates best."""
    upper = np.where(train.censored, np.inf, train.paid)
    labels = {"label_lower_bound": train.paid, "label_upper_bound": upper}
    typical, trees, laws = np.exp(np.log(train.paid).mean()), TREES, []
    left_out = typical
    for name in distributions:
        law_at = AFT_LAWS[name]
        # The first distribution chooses the trees, and each gives the next a start for its spread.
        objective = {
            "objective": "survival:aft",
            "aft_loss_distribution": name,
            "aft_loss_distribution_scale": best_spread(law_at, left_out, train),
            "base_score": typical,
        }
        best, left_out, new = boost(train, test, labels, objective, trees)
        trees, spread = [best], best_spread(law_at, left_out, train)
        laws.append((law_at(left_out, spread), law_at(new, spread)))
    _, for_score = max(laws, key=lambda pair: log_score(pair[0], train))
    _, for_mean = min(laws, key=lambda pair: deviance(capped_mean(pair[0], train.cap), train))
    return Prediction(log_score(for_score, test), capped_mean(for_mean, test.cap))


def xgboost_lognormal(train, test):
    """XGBoost's accelerated failure time with its default error distribution, the normal."""
    return xgboost_aft(train, test, ["normal"])


def with_gamma_loss(regress, train, test):
    """Score a regression of the mean, which gives predictions as `boost` does for any amounts.

    Its density is the gamma's, and censored payments are completed by one step of EM. Its expected
    capped payments come from a second regression, of the capped payments themselves.
    """
    left_out, new = regress(train.paid)
    spread = best_spread(gamma_law, left_out, train)
    if train.censored.any():
        left_out, new = regress(completed(left_out, spread, train))
        spread = best_spread(gamma_law, left_out, train)
    _, expected = regress(train.capped)
    return Prediction(log_score(gamma_law(new, spread), test), np.minimum(expected, test.cap))


def gamma_boosting(train, test):
    """Gradient boosting of the mean, with the gamma's loss."""

    def regress(amounts):
        objective = {"objective": "reg:gamma", "base_score": amounts.mean()}
        return boost(train, test, {"label": amounts}, objective)[1:]

    return with_gamma_loss(regress, train, test)


def gamma_glm(train, test):
    """Fit a gamma GLM with a log link and a ridge, whose numbers enter as lines or as splines."""
    from sklearn import compose, linear_model, model_selection, pipeline, preprocessing

    factors = list(train.features.select_dtypes("category"))
    levels = ("levels", preprocessing.OneHotEncoder(handle_unknown="ignore"), factors)
    columns = compose.ColumnTransformer([levels], sparse_threshold=0)
    regression = linear_model.GammaRegressor(solver="newton-cholesky")
    model = pipeline.Pipeline([("columns", columns), ("glm", regression)])
    numbers = [preprocessing.StandardScaler(), preprocessing.SplineTransformer()]
    grid, folds = {"columns__remainder": numbers, "glm__alpha": RIDGES}, folds_of(train)

    def regress(amounts):
        search = model_selection.GridSearchCV(
            model, grid, scoring="neg_mean_gamma_deviance", cv=folds
        )
        best = search.fit(train.features, amounts).best_estimator_
        left_out = model_selection.cross_val_predict(best, train.features, amounts, cv=folds)
        return left_out, best.predict(test.features)

    return with_gamma_loss(regress, train, test)


PEERS = {
    peer.__name__: peer for peer in (xgboost_aft, xgboost_lognormal, gamma_boosting, gamma_glm)
}
