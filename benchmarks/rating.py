"""Set the default rating model beside boosting, a GLM and the paper's families, on real claims.

Each book is split at random, and three claims in ten are held out. Every model sees the book's
covariates, and is judged on the claims that were held out, by two scores:

- The log score is the mean log density of a payment, in money. Higher is better.
- The deviance is the mean gamma deviance of the expected payment, with payments capped at the
  training set's 99.5% quantile so that no single claim decides it. Lower is better.

Each result is kept in a file of its own, and the tables show all that the folder holds. So a run
may be limited to some books, splits or models, and replaces only their results.
"""

import argparse
import json
import time
import warnings
import zlib
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from rating_peers import PEERS, Payments, Prediction, deviance

import pymc_bernegger as bg

HELD_OUT, CAP_QUANTILE = 0.3, 0.995
MANY_LEVELS = 20  # a factor with more is pooled
DRAWS = 50  # of each chain, for the expected payments; the mean's error is a 14th of their spread
DEFAULT, BASELINE = "default", "xgboost_aft"
PAPERS_FAMILIES = (
    *("mbbefd", "power_log", "sine_log", "quadratic_exp", "power_exp"),
    *("logistic", "lognormal", "gamma"),
)
PAPERS_SPLITS = 2  # some of these families take minutes on a book that they do not suit
# The peers take a varied deductible for a covariate, where our models only truncate at it.
WITH_DEDUCTIBLE = "default_with_deductible"
MODELS = (DEFAULT, WITH_DEDUCTIBLE, *PEERS, *PAPERS_FAMILIES)


class Book(NamedTuple):
    """A data set's covariates. The fewer its claims, the more splits it needs."""

    numbers: tuple[str, ...]
    factors: tuple[str, ...]
    splits: int


BOOKS = {
    "ausautoBI8999": Book(
        ("OpTime", "InjNb", "log1p(ReportDelay)", "AccMth"), ("InjType1", "Legal"), 3
    ),
    "swmotorcycle": Book(("OwnerAge", "minimum(VehAge, 25)"), ("Gender", "Area", "RiskClass"), 10),
    "wisconsin": Book(("log(BCcov)", "Year"), ("EntityType", "CoverageCode", "county"), 5),
    "beaonre": Book(("log(SumInsured)",), ("BuildType",), 5),
}
load_claims = cache(bg.datasets.load_claims)


@dataclass(frozen=True)
class Split:
    """A book's claims, and which of them are held out."""

    book: Book
    claims: bg.Claims
    held_out: np.ndarray

    @classmethod
    def of(cls, book, claims, rng):
        """Hold claims out at random, but none whose level of some factor would go unseen."""
        held_out = rng.permutation(len(claims)) < HELD_OUT * len(claims)
        for _, column in claims.data[list(book.factors)].items():
            held_out &= column.isin(column[~held_out]).to_numpy()
        return cls(book, claims, held_out)

    @property
    def formula(self):
        levels = self.claims.data[list(self.book.factors)].nunique()
        factors = [f"(1 | {name})" if n > MANY_LEVELS else name for name, n in levels.items()]
        return " + ".join([*(f"s({number})" for number in self.book.numbers), *factors])

    def payments(self):
        """Give the training and held-out claims for the peers, with the logs of their terms."""
        claims, table = self.claims, self.claims.data
        functions = {"log": np.log, "log1p": np.log1p, "minimum": np.minimum}
        features = {text: eval(text, functions, table) for text in self.book.numbers}
        features |= {name: table[name].astype("category") for name in self.book.factors}
        for name, term in {"deductible": claims.deductible, "limit": claims.limit}.items():
            if np.isfinite(term).all() and np.ptp(term) > 0:
                features[f"log1p({name})"] = np.log1p(term)
        features = pd.DataFrame(features)
        cap = np.minimum(np.quantile(claims.amount[~self.held_out], CAP_QUANTILE), claims.limit)
        return [
            Payments(features[rows], claims.amount[rows], claims.censored[rows], cap[rows])
            for rows in (~self.held_out, self.held_out)
        ]


def fitted(model, split, rng):
    """Fit one of our models to the training set, with all its defaults."""
    train = split.claims.take(~split.held_out)
    family, formula = {"family": model} if model in PAPERS_FAMILIES else {}, split.formula
    if model == WITH_DEDUCTIBLE:
        formula += " + s(log(Deduct))"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.ConvergenceWarning)  # the table counts such fits
        return bg.Model(train, **family, formula=formula).fit(random_seed=rng, progressbar=False)


def predict(fit, claims, cap):
    """Score some claims under a fit, however unsound, and give their expected capped payments."""
    risks = {"mpl": claims.mpl, "data": claims.data, "ignore": list(claims.data)}
    options = {"draws": DRAWS, "extrapolate": True, "force": True}
    expected = fit.expected_claim(claims.deductible, cap, **risks, **options)
    log_score = fit.score(claims, money=True).elpd / claims.count
    return Prediction(log_score, expected.mean(["chain", "draw"]).to_numpy())


def run(book, number, model):
    """Fit and score one model on one split."""
    rng = np.random.default_rng([zlib.crc32(book.encode()), number])
    split = Split.of(BOOKS[book], load_claims(book), rng)
    (train, test), start = split.payments(), time.process_time()
    if model in PEERS:
        prediction, soundness = PEERS[model](train, test), {}
    else:
        fit = fitted(model, split, rng)
        prediction = predict(fit, split.claims.take(split.held_out), test.cap)
        diagnosis = fit.diagnose()
        soundness = {
            "divergences": diagnosis.divergences,
            "not converged": bool(diagnosis.problems),
            "fail the check": not fit.check().ok,
        }
    return {
        "book": book,
        "split": number,
        "model": model,
        "log score": float(prediction.log_score),
        "deviance": float(deviance(prediction.expected, test)),
        "seconds": time.process_time() - start,
        **soundness,
    }


def summarise(results):
    """Average each model's scores over a book's splits, beside the baseline's on the same splits.

    The row "all books" gives each book the same weight, and has the models that ran on them all.
    """
    table = pd.DataFrame(results)
    baseline = table.loc[table["model"] == BASELINE, ["book", "split", "log score", "deviance"]]
    table = table.merge(baseline, how="left", on=["book", "split"], suffixes=("", " of baseline"))
    table["gain"] = table["log score"] - table["log score of baseline"]
    table["ratio"] = table["deviance"] / table["deviance of baseline"]
    table["splits"], table["ahead"] = 1, table["gain"] > 0
    means = ["log score", "gain", "deviance", "ratio", "seconds"]
    counts = ["splits", "ahead", "divergences", "not converged", "fail the check"]
    how = dict.fromkeys(means, "mean") | {name: "sum" for name in counts if name in table}
    by_book = table.groupby(["book", "model"]).agg(how)
    models = by_book.groupby("model")
    overall = models.agg(how)[models.size() == table["book"].nunique()]
    return pd.concat([by_book, pd.concat({"all books": overall})])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", nargs="+", choices=list(BOOKS), default=list(BOOKS))
    parser.add_argument("--splits", nargs="+", type=int, help="their numbers, from 0")
    parser.add_argument(
        "--models", nargs="*", choices=MODELS, default=MODELS, help="with none, only the tables"
    )
    parser.add_argument("--folder", type=Path, default=Path("output/rating"))
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    for book, model in product(args.books, args.models):
        is_bounded = model in PAPERS_FAMILIES and not bg.FAMILIES[model].extends
        if is_bounded and load_claims(book).unlimited.any():
            continue  # such a family cannot describe claims that have no limit
        if model == WITH_DEDUCTIBLE and book != "wisconsin":
            continue  # no other has deductibles
        for number in range(PAPERS_SPLITS if model in PAPERS_FAMILIES else BOOKS[book].splits):
            if args.splits is None or number in args.splits:
                result = json.dumps(run(book, number, model))
                (args.folder / f"{book}-{model}-{number}.json").write_text(result)
                print(result, flush=True)
    results = [json.loads(path.read_text()) for path in args.folder.glob("*.json")]
    print(f"\nThe gain in log score and the ratio of deviances are over {BASELINE}.")
    print(summarise(results).round(3).to_string())


if __name__ == "__main__":
    main()
