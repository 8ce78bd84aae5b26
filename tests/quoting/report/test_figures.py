"""Every figure of the page and of the workbook, against a source that the report has no part in.

The sources are the submission's raw tables, the price's draws and the library's public results. A
table, a row, a column, a picture or a number in a sentence that has no source here fails a test.
"""

import datetime as dt
import hashlib
import tomllib
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.quoting.report.blocks import Picture
from tests.quoting.report.reading_back import (
    calculated,
    figure_in,
    numbers_in,
    read_page,
    read_workbook,
)

PAGE_ROWS = 35


class Case(NamedTuple):
    """A quote, and what is known of its inputs without it."""

    quote: bg.Quote
    submission: dict
    covers: list  # the layers' headings
    claims: pd.DataFrame  # as the report lists them, by their rows
    count_above: float
    premiums: pd.DataFrame | None
    future: float | None
    profile: pd.DataFrame | None
    set_aside: list
    keys: dict[str, Any]

    @property
    def layers(self):
        return [bg.Layer.parse(each["terms"]) for each in self.submission["layers"]]

    @property
    def years(self):
        return pd.Index(range(self.claims["Year"].min(), self.submission["inception"].year))

    @property
    def growth(self):
        """Next year's exposure over each year's."""
        on_level = 1.0 if self.premiums is None else self.future / self.premiums["Premium on level"]
        return pd.Series(on_level, self.years)

    def titled(self, title):
        currency = self.submission.get("currency")
        return f"{title} ({currency})" if currency else title


def sheet_of(path, name):
    """Read one of the example's sheets, with its rows' own numbers."""
    table = pd.read_excel(path, name, engine="openpyxl", header=3)
    return table.set_axis(table.index + 5)


def the_example(quote, example):
    submission, path = tomllib.loads(example.read_text()), example.with_name("submission.xlsx")
    listed, bands = sheet_of(path, "Large losses"), sheet_of(path, "Profile")
    totals = [["Claims", listed.index[-1]], ["Profile", bands.index[-1]]]
    listed, bands = listed.dropna(subset="Date of loss"), bands.dropna()
    dates = listed["Date of loss"]
    trend = bg.trend_factors(dates, 0.04, to="2027-07-01")
    claims = listed[["Claim No", "Date of loss"]].assign(
        Year=dates.dt.year, Amount=listed["Incurred 30 Sep 2026"] * trend, Threshold=1e6 * trend
    )
    fallen = listed.loc[claims["Amount"] < claims["Threshold"], "Claim No"]
    given = sheet_of(path, "Premium").set_index("Year")["GNPI"][:-1].rename(int)
    changes = submission["premium"]["rate_change"]
    on_level = bg.on_level(given, changes, inflation=0.03, to=2027, basis="earned")
    profile = {
        "Sum insured of one risk": (bands["From"].astype(float) + bands["To"]) / 2,
        "Premium": bands["Premium"],
        "Loss ratio": 0.6,
        "Deductible": 0,
        "Limit": "unlimited",
    }
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    keys = {key: submission[key] for key in ("name", "inception", "basis", "currency", "seed")}
    for section in ("claims", "premium", "profile", "market", "loadings"):
        keys |= {f"[{section}] {key}": value for key, value in submission[section].items()}
    keys |= {key: f"submission.xlsx (SHA-256 {digest})" for key in keys if key.endswith("] file")}
    return Case(
        quote,
        submission,
        ["3m xs 2m", "5m xs 5m", "10m xs 10m"],
        claims.drop(fallen.index),
        claims["Threshold"].drop(fallen.index).max(),
        pd.DataFrame({"Premium as given": given, "Premium on level": on_level}),
        120e6,
        pd.DataFrame(profile),
        [
            [*totals[0], "", "a total"],
            *(
                ["Claims", row, number, "below the threshold at the last valuation"]
                for row, number in fallen.items()
            ),
            ["Premium", "2027 (estimate)", "", "not in the past"],
            [*totals[1], "", "a total"],
        ],
        keys,
    )


def a_rough_one(folder):
    """A forced fit of grouped claims with sums insured, which has what the example lacks."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"UY": np.arange(60) % 6 + 2019, "SI": rng.uniform(2e7, 4e7, 60)})
    # A heap of near-total losses, which the family cannot follow.
    table["Loss"] = np.where(table.index % 7 == 0, 0.9 * table["SI"], rng.uniform(1e6, 1.3e6, 60))
    table["N"] = 1 + table.index % 3
    submission = {
        "inception": dt.date(2025, 1, 1),
        "claims": {"file": table, "amount": "Loss", "year": "UY", "threshold": 1e6}
        | {"mpl": "SI", "weight": "N", "inflation": 0.05},
        "experience": {"reported": "final", "exposure": "level", "years": list(range(2020, 2025))},
        "model": {"family": "pareto", "force": True},
        "loadings": {"hazard": 1.2, "brokerage": 0.05},
        "layers": [{"terms": "2m xs 2m, AAD 3m, 1 @ 50%"}, {"terms": "10m xs 25m"}],
    }
    with pytest.MonkeyPatch.context() as patch:  # no number of draws is enough, and few are taken
        for module in ("pricing", "report.assumptions", "report.sections"):
            patch.setattr(f"pymc_bernegger.quoting.{module}.MOST_ERROR", 0.0)
        patch.setattr("pymc_bernegger.quoting.pricing._MOST_DRAWS", 1000)
        quote = bg.quote(submission)
        quote.to_html(folder / "first.html")  # which settles what the report says
    kept = table[table["UY"] >= 2020]
    trend = 1.05 ** (2025 - kept["UY"])
    claims = kept[["UY"]].assign(Year=kept["UY"], Amount=kept["Loss"] * trend)
    claims = claims.assign(Threshold=1e6 * trend, **{"Sum insured": kept["SI"] * trend})
    keys = {"inception": submission["inception"]}
    for section in ("claims", "experience", "model", "loadings"):
        keys |= {f"[{section}] {key}": value for key, value in submission[section].items()}
    return Case(
        quote,
        submission,
        ["2m xs 2m", "10m xs 25m"],
        claims.assign(Claims=kept["N"]),
        1e6 * 1.05**5,
        None,
        None,
        None,
        [["Claims", row, "", "outside the period"] for row in table.index.difference(kept.index)],
        keys | {"[claims] file": "a table in memory"},
    )


@pytest.fixture(scope="module", params=["example", "rough"])
def case(request, tmp_path_factory):
    if request.param == "rough":
        return a_rough_one(tmp_path_factory.mktemp("rough"))
    return the_example(*map(request.getfixturevalue, ("quoted", "example")))


@pytest.fixture(scope="module")
def files(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    case.quote.to_html(folder / "quote.html")
    case.quote.to_excel(folder / "quote.xlsx")
    return folder / "quote.html", folder / "quote.xlsx"


# The sources


def draws(case, name):
    return case.quote.rated[name].stack(sample=("chain", "draw")).to_numpy()


def loss_and_interval(case):
    loss = draws(case, "expected_loss")
    low, high = np.quantile(loss, [0.05, 0.95], axis=1)
    return {"Expected loss": loss.mean(1), "90% interval, from": low, "90% interval, to": high}


def as_if(case):
    """Put each year's claims through the layers by hand."""
    claims, costs = case.claims, {}
    for cover, layer in zip(case.covers, case.layers, strict=True):
        paid = (claims["Amount"] - layer.attachment).clip(0, layer.limit) * claims.get("Claims", 1)
        year = paid.groupby(claims["Year"]).sum().reindex(case.years, fill_value=0) * case.growth
        costs[cover] = (year - layer.aggregate_deductible).clip(0, layer.annual_limit)
    return pd.DataFrame(costs)


def developed(case):
    costs = case.quote.experience.burning_cost(case.layers, developed=True)
    return costs.set_axis(case.covers, axis=1)


def is_developed(case):
    return "experience" not in case.submission


def costs(case):
    found = {"Burning cost": np.average(as_if(case), 0, 1 / case.growth)}
    if is_developed(case):
        found["Developed burning cost"] = case.quote.rated["developed_cost"].to_numpy()
    if "market" in case.submission:
        bands = case.profile.iloc[:, :3].set_axis(["mpl", "premium", "loss_ratio"], axis=1)
        rated = bg.rate_profile(bands, case.layers, bg.SwissRe.curve(c=3))
        found["Market's expected loss"] = rated["expected_loss"].to_numpy()
    return found | loss_and_interval(case)


def steps(case, brokerage, expenses):
    """Give the steps to the premium, were these the brokerage and the expenses."""
    stated, loss = case.submission["loadings"], draws(case, "expected_loss")
    multiple = (loss / draws(case, "initial_premium")).mean(1)
    loss, limit = loss.mean(1), np.array([layer.limit for layer in case.layers])
    pure = loss / multiple
    kept = 1 - stated["brokerage"] - stated.get("expenses", 0)
    loaded = case.quote.rated["premium"].to_numpy() * kept
    premium = loaded / (1 - brokerage - expenses)
    found = {
        "Expected loss": loss,
        "Met by reinstatement premiums": pure - loss,
        "Pure premium": pure,
        "Charge for risk": loaded - pure,
        "Loaded cost": loaded,
        "Brokerage": brokerage * premium,
        "Expenses": expenses * premium,
        "Premium": premium,
        "Limit": limit,
        "Rate on line": premium / limit,
        "Expected premium over the initial one": multiple,
        "Expected loss ratio": loss / (premium * multiple),
    }
    if "sd" in stated:
        margin = loaded * multiple - loss
        found["Standard deviation, net of reinstatement premiums"] = margin / stated["sd"]
    if case.future:
        found["Rate on the cedant's premium"] = premium / case.future
    return found


def next_year(case):
    loss, quantile = draws(case, "expected_loss"), case.quote.rated["loss_quantile"]
    second_moment = (draws(case, "std") ** 2 + loss**2).mean(1)
    periods = {2: 0.5, 10: 0.9, 20: 0.95, 100: 0.99, 200: 0.995}
    return {
        "Claims that reach the layer": draws(case, "claim_count").mean(1),
        "Chance of any payment": draws(case, "prob_attach").mean(1),
        "Chance of using up the annual limit": draws(case, "prob_exhaust").mean(1),
        "Standard deviation": np.sqrt(second_moment - loss.mean(1) ** 2),
        **{f"Loss reached in 1 year of {n}": quantile.sel(quantile=p) for n, p in periods.items()},
    }


def counts(case):
    claims, shares = case.claims, case.quote.experience.development
    large = (claims["Amount"] > case.count_above) * claims.get("Claims", 1)
    found = pd.DataFrame(case.premiums, case.years)
    found["Large claims so far"] = large.groupby(claims["Year"]).sum()
    found = found.fillna(0).assign(**{"Share reported": shares["reported"]})
    if is_developed(case):
        found["90% interval, from"], found["90% interval, to"] = shares["lower"], shares["upper"]
    found["Claims as if next year"] = (
        found["Large claims so far"] / shares["reported"] * case.growth
    )
    return found


def check(case):
    cells = case.quote.fit.check().table
    names = {"claims": "Claims", "actual": "Actual", "expected": "Expected"}
    names |= {"lower": "90% range, from", "upper": "90% range, to"}
    found = cells[list(names)].rename(columns=names, index=lambda x: x[0].upper() + x[1:])
    found["Expected / actual"] = found["Expected"] / found["Actual"].where(found["Actual"] > 0)
    if "model" in case.submission:
        found["Verdict"] = np.where(cells["flagged"], "too far apart", "")
    whole = case.claims["Amount"] * case.claims.get("Claims", 1)
    assert found["Actual"].max() == pytest.approx(whole.sum())
    return found


def as_written(value):
    """Write a key's value as its reader would have."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {quoted(each)}' for key, each in value.items())} }}"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def quoted(value):
    return f'"{value}"' if isinstance(value, str) else as_written(value)


def rows_of(corner, frame):
    return [[corner, *frame.columns], *map(list, frame.itertuples())]


def tables(case, **changed):
    """Give the rows of every table by its title."""
    quote, titled = case.quote, case.titled
    terms = {name: case.submission["loadings"].get(name, 0.0) for name in ("brokerage", "expenses")}
    terms |= changed
    bridge = steps(case, **terms)

    def by_layer(lines):
        return [["", *case.covers], *([label, *np.asarray(x)] for label, x in lines.items())]

    first = {name: bridge[name] for name in ("Premium", "Rate on line")} | loss_and_interval(case)
    premium = quote.rated["premium"].to_numpy()
    if "model" in case.submission:
        first["Monte Carlo error of the premium"] = quote.rated["premium_mcse"].to_numpy() / premium
    stated = [[name.capitalize(), share] for name, share in terms.items()]
    if case.future:
        stated.append(["The cedant's premium next year", case.future])
    changes = dict(quote.sensitivities.iterrows())
    keys = [[key, as_written(value)] for key, value in case.keys.items()]
    keys += [[f"[[layers]] {n}", x["terms"]] for n, x in enumerate(case.submission["layers"], 1)]
    priors = [[name, str(prior)] for name, prior in quote.fit.model.priors.items()]
    claims = case.claims.sort_values("Amount", ascending=False)
    found = {
        titled("Premiums"): rows_of("Layer", pd.DataFrame(first, map(str, case.layers))),
        titled("A year's cost"): by_layer(costs(case)),
        titled("The steps"): by_layer(bridge),
        "Terms": [["", "Value"], *stated],
        titled("What next year may bring"): by_layer(next_year(case)),
        titled("Premiums and numbers of claims"): rows_of("Year", counts(case)),
        titled("Each year's cost as if next year, as it stands"): rows_of("Year", as_if(case)),
        titled("The cost of all the listed claims"): rows_of("Part", check(case)),
        titled("Premium"): by_layer({"As quoted": premium} | changes),
        "Change in the premium": by_layer({k: (x - premium) / premium for k, x in changes.items()}),
        "The submission's keys": [["Key", "Value"], *keys],
        "The model's priors": [["Parameter", "Prior"], *priors],
        "Rows that were not fitted": [["Table", "Row", "Claim", "Why"], *case.set_aside],
        titled("In next year's money, from the largest down"): rows_of("Row", claims),
    }
    if is_developed(case):
        ages = quote.experience.development.filter(like="age ").rename(columns=lambda x: x[4:])
        found["Large claims by development year"] = rows_of("Year", ages)
        title = titled("Each year's cost as if next year, developed")
        found[title] = rows_of("Year", developed(case))
    if case.profile is not None:
        found[titled("The profile, as used")] = rows_of("Row", case.profile)
    return found


def sentences(case):
    """Give the numbers in each sentence that has any, by words that only it has."""
    submission, frequency = case.submission, case.quote.experience.frequency
    year, release = submission["inception"].year, numbers_in(version("pymc-bernegger"))
    found = {
        "Excess of loss from 1 January": [1, year, *release, submission.get("seed", 0)],
        "The premium is the initial one": list(submission["loadings"].values()),
        "The black line is": [0.9],
        "A large claim is one above": [case.count_above, frequency.mean, frequency.standard_error],
        "What each year would have cost": numbers_in(str(case.layers[0])),
    }
    if "sd" in submission["loadings"]:
        found["The pure premium, with"] = [submission["loadings"]["sd"]]
    return found


# The comparisons


def assert_written(text, source, where):
    if isinstance(source, str):
        assert text == source, where
    elif isinstance(source, dt.date):
        assert text == f"{source:%Y-%m-%d}", where
    elif np.isnan(source):
        assert text == "–", where
    elif text.startswith("<"):
        assert 0 < source < figure_in(text[1:])[0], where
    else:
        figure, rounding = figure_in(text)
        assert abs(figure - source) <= rounding + 1e-9 * abs(source), (where, text, source)


def assert_held(value, source, where):
    if isinstance(source, str | dt.date):
        assert (value or "") == source, where
    elif np.isnan(source):
        assert value is None, where
    else:
        assert value == pytest.approx(source, rel=1e-9, abs=1e-9), where


def side_by_side(shown, sources, most_rows=None):
    """Pair every cell with its source. Nothing may be left over on either side."""
    assert set(shown) == set(sources)
    for title, rows in sources.items():
        cut = most_rows and title.startswith("In next year's money")
        for cells, row in zip(shown[title], rows[: most_rows + 1] if cut else rows, strict=True):
            for cell, source, heading in zip(cells, row, rows[0], strict=True):
                yield cell, source, (title, row[0], heading)


def test_each_cell_of_the_page(case, files):
    for cell in side_by_side(read_page(files[0]).tables, tables(case), PAGE_ROWS):
        assert_written(*cell)


def test_each_cell_of_the_workbook(case, files):
    for cell, source, where in side_by_side(read_workbook(files[1]).tables, tables(case)):
        assert_held(cell.value, source, where)


def test_a_share_shows_as_a_percentage_in_both_and_nothing_else_does(files):
    page, book = read_page(files[0]).tables, read_workbook(files[1]).tables
    for title, rows in page.items():
        for texts, cells in zip(rows, book[title], strict=False):
            for text, cell in zip(texts, cells, strict=True):
                if cell.data_type == "n" and cell.value is not None:
                    assert text.endswith("%") == ("%" in cell.number_format), (title, text)
                    # A share that is written as money would round to nothing.
                    assert figure_in(text.lstrip("<"))[0] or abs(cell.value) < 0.005, (title, text)


def test_each_formula_follows_a_new_brokerage_and_new_expenses(case, files):
    shown, book = read_workbook(files[1]).tables, openpyxl.load_workbook(files[1])
    changed = {"brokerage": 0.23, "expenses": 0.07}
    for label, cell in shown["Terms"][1:3]:
        book[cell.parent.title][cell.coordinate] = changed[label.value.lower()]
    for cell, source, where in side_by_side(shown, tables(case, **changed)):
        assert_held(calculated(book, cell.parent.title, cell.coordinate), source, where)


@pytest.mark.parametrize("read", [read_page, read_workbook])
def test_each_number_in_a_sentence(case, files, read):
    quote, sources = case.quote, sentences(case)
    if read is read_page:
        sources["These are the first"] = [PAGE_ROWS, len(case.claims)]
    # The notes' and the sensitivities' own figures are held to theirs in test_quote.py.
    passed_on = {note.text for note in quote.notes}
    prose = set(read(files[read is read_workbook]).prose)
    assert passed_on <= prose
    passed_on |= {f"{x.change}: {' '.join(x.remarks)}" for x in quote._sensitivities}
    for text in filter(numbers_in, prose - passed_on):
        known = [words for words in sources if words in text]
        assert known, f"This has numbers with no source: {text}"
        for number, source in zip(numbers_in(text), sources.pop(known[0]), strict=True):
            assert_written(number, source, text)
    assert not sources


def test_the_verdict_in_words_is_the_check_s(case, files):
    text = " ".join(read_page(files[0]).prose)
    assert ("It does, within what chance explains." in text) == case.quote.fit.check().ok
    first_screen = text[: text.index("Burning cost, market")]
    assert all(note.text in first_screen for note in case.quote.caveats)
    assert ("Before you rely" in text) == bool(case.quote.caveats)


def test_each_picture(case):
    blocks = [block for section in case.quote._report.sections for block in section.blocks]
    by_layer, years, curve = (block.figure for block in blocks if isinstance(block, Picture))

    *bars, low, high = (sources := costs(case)).values()
    assert [ax.get_title("left") for ax in by_layer.axes] == case.covers
    for n, ax in enumerate(by_layer.axes):
        assert [label.get_text() for label in ax.get_yticklabels()] == list(sources)[:-2]
        assert_allclose([bar.get_width() for bar in ax.patches], [x[n] for x in bars])
        ((start, end),) = ax.collections[0].get_segments()
        assert_allclose([*start, *end], [low[n], len(bars) - 1, high[n], len(bars) - 1])

    (ax,) = years.axes
    assert_allclose([bar.get_center()[0] for bar in ax.patches], case.years)
    assert_allclose([bar.get_height() for bar in ax.patches], as_if(case).iloc[:, 0])
    lines = {"Expected loss": sources["Expected loss"][0]}
    if is_developed(case):
        lines["Developed"] = developed(case).iloc[:, 0]
    assert {line.get_label() for line in ax.lines} == set(lines)
    for line in ax.lines:
        assert_allclose(line.get_ydata(), lines[line.get_label()])

    own = bg.plot_survival({"Fitted curve": case.quote.fit}, log=True, ax=Figure().subplots())
    for line, source in zip(curve.axes[0].lines, own.lines, strict=True):
        assert_allclose(line.get_xydata(), source.get_xydata())
