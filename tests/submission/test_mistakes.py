"""A submission's mistakes: all at once, each with its place and its remedy, before any fitting."""

import subprocess
import sys

import pytest

import pymc_bernegger as bg


@pytest.fixture(autouse=True)
def no_fitting(monkeypatch):
    def sample(*arguments):
        raise RuntimeError("The fitting began.")

    monkeypatch.setattr("pymc_bernegger.model.sample", sample)


def mistakes(submission):
    with pytest.raises(ValueError, match="mistake") as caught:
        bg.quote(submission)
    return str(caught.value).splitlines()[1:]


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
            "[claims] inflation: The index has no value",
        ),
        ("claims", {"repeats": "add"}, "[claims] repeats: Input should be 'sum' or 'drop'"),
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
        ("", {"claims": ...}, "[claims]: This section is needed"),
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


def test_advice_names_the_key_and_can_be_followed(treaty):
    treaty["layers"] = [{"terms": "1m xs 500k"}]
    (line,) = mistakes(treaty)
    assert "extrapolate = true under [model]" in line
    with pytest.raises(RuntimeError, match="The fitting began"):
        bg.quote(treaty | {"model": {"extrapolate": True}})


def test_a_text_that_is_both_money_and_a_column_is_refused(small):
    small["claims"]["file"]["1m"] = 5e5
    (line,) = mistakes(small)
    assert "both an amount of money and the name of a column" in line


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"threshold = 1m", r"not valid TOML.*line 1"),
        ("name = \u201cFire\u201d".encode(), "curly quotes"),
        (b"a = " + b"[" * 3000, "not valid TOML"),
        ("name = 'é'".encode("cp1252"), "UTF-8"),
        (b"#" * 1_000_001, "at most 1,000,000 bytes"),
    ],
    ids=["bare", "pasted", "deep", "encoding", "long"],
)
def test_a_file_that_is_no_submission(tmp_path, content, cause):
    (path := tmp_path / "treaty.toml").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        bg.quote(path)


def test_importing_the_package_leaves_the_quote_s_libraries_alone():
    modules = ("xlsxwriter", "pymc_bernegger.submission.schema", "pymc_bernegger.report.page")
    code = f"import sys, pymc_bernegger; print([m for m in {modules} if m in sys.modules])"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "[]\n"
    )
