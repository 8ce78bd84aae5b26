"""A submission's mistakes: all at once, each with its place and its remedy, before any fitting."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.quoting.submission.source import paths_named
from tests.quoting.submission.advice import follow
from tests.refusals import refusal


@pytest.fixture(autouse=True)
def no_fitting(monkeypatch):
    def sample(*arguments):
        raise RuntimeError("The fitting began.")

    monkeypatch.setattr("pymc_bernegger.modelling.model.sample", sample)


def mistakes(submission):
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(submission)
    return str(caught.value).splitlines()[1:]


def assert_reaches_the_fit(submission):
    with pytest.raises(RuntimeError, match="The fitting began"):
        bg.quote(submission)


def rewritten(example, *changes):
    text = example.read_text()
    for pattern, new in changes:
        text, count = re.subn(pattern, lambda _, new=new: new, text, flags=re.MULTILINE)
        assert count, pattern
    (path := example.with_name("changed.toml")).write_text(text)
    return path


def line_with(path, words):
    return next(n for n, line in enumerate(path.read_text().splitlines(), 1) if words in line)


def places(submission):
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(submission)
    return [(each.line, each.place, each.code) for each in caught.value.mistakes]


def test_all_are_reported_with_their_lines(example):
    changes = {
        'currency = "EUR"': 'curency = "EUR"',
        'id = "Claim No"': 'id = "Claim Number"',
        'year = "Date of loss"': 'year = "Day"',
        "inflation = 0.03": "inflation = 3",
        "loss_ratio = 0.6": "loss_ratio = true",
        "[market]": "[markt]",
        "brokerage = 0.1": "brokerage = 10",
        "5m xs 5m, 2 @ 100%": "5m xs 5m, 2 reinstatements",
    }
    text = example.read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    (path := example.with_name("wrong.toml")).write_text(text)
    found, lines = mistakes(path), text.splitlines()
    numbers = [
        next(n for n, line in enumerate(lines, 1) if new in line) for new in changes.values()
    ]
    assert [int(line.split()[2].rstrip(",")) for line in found] == numbers
    for line, words in zip(
        found,
        [
            "Did you mean currency?",
            "[claims] id",
            "[claims] year",
            "as 0.05",
            "a column's name or a number",
            "Did you mean market?",
            "as 0.1",
            "[[layers]] 2 terms",
        ],
        strict=True,
    ):
        assert words in line


@pytest.mark.parametrize(
    ("section", "change", "words"),
    [
        (
            "claims",
            {"treshold": 1, "threshold": ...},
            "[claims] treshold: There is no such key. Did you mean threshold?",
        ),
        ("claims", {"seed": 1}, "belongs above the first section"),
        ("claims", {"year": ...}, "[claims] year: This key is needed"),
        ("claims", {"file": "absent.xlsx"}, "[claims] file: Cannot read absent.xlsx"),
        ("claims", {"file": "https://example.org/a.csv"}, "Only local files"),
        ("claims", {"sheet": "Losses"}, "[claims] sheet:"),
        ("claims", {"threshold": "1.500"}, "[claims] threshold:"),
        ("claims", {"trend": 1.1}, "count it twice"),
        (
            "claims",
            {"inflation": {"2025": 100, "2026": 104}},
            "[claims] inflation: The inflation has no value",
        ),
        ("claims", {"repeats": "add"}, "[claims] repeats: Input should be 'sum', 'drop' or"),
        (
            "claims",
            {"data": "a.csv", "file": ...},
            "[claims] data: There is no such key. Did you mean file?",
        ),
        ("claims", {"inflaton": 0.04, "inflation": ...}, "Did you mean inflation?"),
        ("claims", {"threshold": 10**400}, "[claims] threshold: A number has at most 40 digits"),
        ("claims", {"ignore": ["No such column"]}, "[claims] ignore:"),
        ("claims", {"year": "Date" + " " * 60_000 + "of loss"}, "at most 4,000 characters"),
        ("premium", {"rate_change": {"2024": -(10**400)}}, "[premium] rate_change: A number has"),
        ("profile", {"scale": 0}, "[profile] scale: It must be a number above 0"),
        ("experience", {"years": [[2020]]}, "[experience] years: It must be a list of"),
        ("experience", {"years": range(10**12)}, "[experience] years: A list or a table of keys"),
        ("experience", {"reported": "finished"}, '[experience] reported: It must be "final"'),
        ("experience", {"exposure": "level"}, "cannot be level and also follow [premium]"),
        ("premium", {"future": "lots"}, "[premium] future: It must be an amount"),
        ("premium", {"rate_change": {"last year": 0.1}}, "[premium] rate_change:"),
        ("experience", {"tail": 105}, "[experience] tail:"),
        ("experience", {"reported": {"2026": 50}}, "[experience] reported:"),
        ("experience", {"above": "1m"}, "[experience] above:"),
        ("market", {"pareto": 2}, "one of curve, pareto and file"),
        ("market", {"curve": "__import__('os')"}, "Cannot read the market"),
        ("model", {"family": "weibull"}, "[model] family:"),
        (
            "model",
            {"priors": {"market_sd": {"distribution": "eval"}}},
            "[model] priors: 'eval' is not",
        ),
        ("loadings", {"hazard": 1.5}, "by one principle"),
        ("", {"inception": "next year"}, "inception: It must be a date"),
        ("", {"seed": -1}, "seed: It must be a whole number"),
        ("", {"layers": []}, "[layers]: There must be 1 to 50"),
        ("", {"layers": ["USD 3m xs USD 2m"]}, "in USD, but the submission is in EUR"),
        ("", {"layers": ["3m xs 2m", "3m xs 2m"]}, "listed twice"),
        ("", {"claims": ..., "profile": ..., "market": ...}, "[claims]: This section is needed"),
        ("", {"market": "swiss_re:3"}, "[market]: It must be a section"),
    ],
)
def test_one_mistake_is_one_line(treaty, section, change, words):
    part = treaty.setdefault(section, {}) if section else treaty
    part |= change
    for key in [key for key, value in change.items() if value is ...]:
        del part[key]
    (line,) = mistakes(treaty)
    assert words in line


def test_a_section_that_fails_is_not_taken_for_one_that_is_absent(treaty):
    """The market's curve needs a profile, and so is at fault only if there is none."""
    treaty["profile"]["lower"] = "No such column"
    assert [place for _, place, _ in places(treaty)] == [("profile", "lower")]
    del treaty["profile"]
    assert [place for _, place, _ in places(treaty)] == [("market",)]
    treaty["model"] = {"family": 3}
    assert [place for _, place, _ in places(treaty)] == [("model", "family"), ("market",)]


def test_advice_names_the_key_and_can_be_followed(treaty):
    treaty["layers"] = [{"terms": "1m xs 500k"}]
    (line,) = mistakes(treaty)
    assert "extrapolate = true under [model]" in line
    assert_reaches_the_fit(treaty | {"model": {"extrapolate": True}})


def test_an_underwriting_year_is_not_counted_by_the_part_that_has_passed(small):
    small["claims"]["valuation"] = dt.date(2024, 9, 30)
    small["basis"] = "risks_attaching"
    with pytest.raises(ValueError, match="1 mistake") as caught:
        bg.quote(small)
    follow(small, caught.value.mistakes[0], 0)
    assert small["experience"]["reported"] == {"2024": 0.28}  # half the square of three quarters
    assert_reaches_the_fit(small)


def test_each_assumption_that_is_left_out_is_asked_for_by_its_line(example):
    one_valuation = (
        r"^\n\[claims.amount\](.*\n)+?\n",
        'amount = "Incurred 30 Sep 2026"\ninvalid = "drop"\n\n',
    )
    path = rewritten(example, (r"^(inflation|rate_change) = .*\n", ""), one_valuation)
    claims, premium = line_with(path, "[claims]"), line_with(path, "[premium]")
    assert places(path) == [
        (claims, ("claims", "inflation"), "not_stated"),
        (premium, ("premium", "inflation"), "not_stated"),
        (premium, ("premium", "rate_change"), "not_stated"),
        (None, ("experience", "reported"), "not_stated"),
    ]


@pytest.mark.parametrize("choice", [0, -1], ids=["a figure", "none"])
def test_each_way_to_state_an_assumption_is_taken(small, choice):
    small |= {"inception": "2027-01-01", "experience": {}}
    small["claims"]["file"]["year"] += 2
    del small["claims"]["inflation"]
    premium = {"file": pd.DataFrame({"Year": range(2012, 2028), "GNPI": 1e8})}
    for submission, count in ((small | {"premium": premium}, 4), (small, 1)):
        with pytest.raises(ValueError, match="mistake") as caught:
            bg.quote(submission)
        assert [cause.code for cause in caught.value.causes] == ["not_stated"] * count
        for mistake in caught.value.mistakes:
            follow(submission, mistake, choice)
        assert_reaches_the_fit(submission)


def test_a_column_of_valuations_with_one_date_shows_no_development(small):
    table = small["claims"]["file"].assign(valued="2024-12-31").rename_axis("id").reset_index()
    small["claims"] |= {"file": table, "valuation": "valued", "id": "id"}
    del small["experience"]["reported"]
    assert refusal("not_stated", bg.quote, small).argument == "reported"


def test_each_mark_of_a_draft_is_refused_by_its_line(example):
    path = rewritten(
        example,
        ("^# A simulated", "# Remove each # GUESS. A simulated"),
        ("^name = .Example.*", 'name = "A # GUESS in a text is no mark"'),
        ('"1m"$', '"1m"  # GUESS: just below the smallest claim'),
        ('2021"$', '2021" # sure? # GUESS'),
        ('1 @ 100%"$', '1 @ 100%"  # GUESS: made up'),
    )
    assert places(path) == [
        (line_with(path, "threshold"), ("claims", "threshold"), "still_guessed"),
        (line_with(path, "sure?"), ("claims", "amount", "2021"), "still_guessed"),
        (line_with(path, "made up"), ("layers", 2, "terms"), "still_guessed"),
    ]
    assert "(made up)" in mistakes(path)[-1]
    path.write_text(re.sub(r"(?m)# GUESS(:.*)?$", "", path.read_text()))
    assert_reaches_the_fit(path)


@pytest.mark.parametrize("loadings", [{}, {"sd": 0.15}])
def test_an_unlimited_layer_on_unlimited_claims_asks_for_the_largest_loss(small, loadings):
    small |= {"layers": ["3m xs 2m", "unlimited xs 5m"], "loadings": loadings}
    assert places(small) == [(None, ("layers", 1, "terms"), "unlimited_layer")]
    (advised,) = re.findall('"(.*?)"', mistakes(small)[0])
    assert_reaches_the_fit(small | {"layers": [advised]})
    assert_reaches_the_fit(small | {"layers": ["unlimited xs 5m, AAL 50m"]})
    for top in ("limit", "mpl"):
        assert_reaches_the_fit(small | {"claims": small["claims"] | {top: "500m"}})


def test_claims_in_thousands_under_layers_in_units_are_refused(small):
    table = small["claims"]["file"]
    small["claims"] |= {"file": table.assign(loss=table["loss"] / 1000), "threshold": 1000}
    assert refusal("layer_far_above_claims", bg.quote, small).argument == "unit"
    assert_reaches_the_fit(small | {"model": {"extrapolate": True}})
    assert_reaches_the_fit(small | {"claims": small["claims"] | {"unit": 1000, "threshold": "1m"}})


@pytest.mark.parametrize(
    ("inception", "code", "choice", "last"),
    [
        ("2027-01-01", "stale_listing", 0, 2026),
        ("2027-01-01", "stale_listing", 1, 2024),
        ("2023-01-01", "claims_after_inception", 0, 2022),
    ],
)
def test_years_that_do_not_lead_up_to_the_treaty_must_be_stated(
    small, inception, code, choice, last
):
    small["inception"] = inception
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(small)
    (mistake,) = caught.value.mistakes
    assert mistake.code == code
    follow(small, mistake, choice)
    assert small["experience"]["years"] == list(range(2010, last + 1))
    assert_reaches_the_fit(small)


def test_a_profile_that_would_serve_nothing_is_refused(small):
    small["profile"] = {"file": {"mpl": [5e8], "premium": [3e7], "loss_ratio": [0.6]}}
    small["model"] = {}
    assert refusal("profile_unused", bg.quote, small).argument == "profile"
    assert refusal("profile_unused", bg.quote, small | {"market": {"pareto": 2}})
    assert_reaches_the_fit(small | {"market": {"curve": "swiss_re:3"}})
    assert_reaches_the_fit(small | {"claims": small["claims"] | {"mpl": 5e8}})


def test_a_profile_that_the_claims_sizes_contradict_is_refused(treaty):
    rng = np.random.default_rng(0)
    sizes = np.where(np.arange(45) < 12, rng.uniform(6e7, 9e7, 45), rng.uniform(1e7, 4e7, 45))
    loss = sizes * bg.SwissRe.curve(c=3, lower=1e6 / sizes).rvs(random_state=rng)
    table = pd.DataFrame({"loss": loss, "SI": sizes, "year": np.arange(45) % 10 + 2017})
    claims = {"file": table, "amount": "loss", "year": "year", "threshold": "1m", "mpl": "SI"}
    treaty |= {"claims": claims | {"inflation": 0}, "experience": {"reported": "final"}}
    ((_, place, code),) = places(treaty)
    assert (place[0], code) == ("profile", "profile_contradicted")


def test_a_text_that_is_both_money_and_a_column_is_refused(small):
    small["claims"]["file"]["1m"] = 5e5
    assert places(small) == [(None, ("claims", "threshold"), "amount_or_column")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"threshold = 1m", r"not valid TOML.*line 1"),
        ("name = \u201cFire\u201d".encode(), "curly quotes"),
        (b"a = " + b"[" * 3000, "not valid TOML"),
        ("name = 'é'".encode("cp1252"), "UTF-8"),
        (b"#" * 1_000_001, "at most 1,000,000 bytes"),
        (b"\n" + b"a." * 20_000 + b"a = 1", "Line 2 .* at most 4,000"),
        (b"\n[" + b"a . 'b'." * 400 + b"a]", "line 2 .* more than 10 dotted parts"),
        (b'name = "a' + b" " * 60_000 + b'b"', "Line 1 .* at most 4,000"),
        (b'currency = """' + (b" " * 3000 + b"\n") * 20 + b'"""', "line 1, currency: .* 4,000"),
        (b"seed = " + b"9" * 5000, "Line 1 .* at most 4,000"),
        (b"\nseed = " + b"9" * 400, "line 2, seed: A number has at most 40 digits"),
        (b"[experience]\nyears = [[2020]]", r"line 2, \[experience\] years: It must be"),
        (rb'claims.file = "data\treaty.xlsx"', r"line 1, \[claims\] file: .* single quotes"),
        (rb'file = "C:\Users\me.xlsx"', "line 1.*single quotes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_is_no_submission(tmp_path, content, cause):
    (path := tmp_path / "treaty.toml").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        bg.quote(path)


@pytest.mark.parametrize(
    "written", [r"'{}\submission.xlsx'", r'"{}\\submission.xlsx"', '"{}/submission.xlsx"']
)
def test_a_path_may_have_either_slash(example, written):
    path = rewritten(example, ('"submission.xlsx"', written.format(f"../{example.parent.name}")))
    assert_reaches_the_fit(path)
    assert example.with_name("submission.xlsx") in paths_named(path)


@pytest.mark.parametrize(
    "content",
    [
        b"""[claims]\nfile = "data/Lloyd's.xlsx"  # theirs""",
        rb"""claims = { flie = "data/Lloyd\u0027s.xlsx", sheet = 1 }""",
        """[claims]\nthreshold = 1m\nfile = \u201cdata\\Lloyd's.xlsx\u201d # theirs""".encode(),
        """claims = { file = "data/Lloyd's.xlsx", threshold = 1m }""".encode("utf-16"),
    ],
    ids=["right", "misspelt", "invalid", "utf-16"],
)
def test_the_paths_of_a_submission_are_known_whatever_its_mistakes(tmp_path, content):
    (path := tmp_path / "treaty.toml").write_bytes(content)
    assert {path, tmp_path / "data" / "Lloyd's.xlsx"} <= paths_named(path)
    assert paths_named(tmp_path / "absent.toml") == {tmp_path / "absent.toml"}
