"""Tables in a notebook, and progress."""

import io
import re

import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base import display

HOSTILE = "<b>$x$</b>"


@pytest.fixture(scope="module")
def shown():
    z = bg.Exponential.curve(lam=8).rvs(300, random_state=1)
    table = {HOSTILE: 1e6 * z, "kind": [HOSTILE, "&amp;", "!"] * 100}
    claims = bg.Claims(HOSTILE, mpl=1e6, data=table)
    fit = bg.Model(claims, "exponential", formula="kind").fit(random_seed=1, progressbar=False)
    risks = claims.data[:2].set_index("kind", drop=False)
    return {
        "claims": claims,
        "fit": fit,
        "check": fit.check(by="kind"),
        "price": fit.expected_claim(limit=250_000, data=risks),
        "stack": bg.Stack({HOSTILE: fit}),
    }


@pytest.mark.parametrize("name", ["claims", "fit", "check", "price", "stack"])
def test_text_from_the_users_table_stays_text(shown, name):
    html = shown[name]._repr_html_()
    assert "&lt;b&gt;$x$&lt;/b&gt;" in html
    assert "<b>" not in html
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')


def test_the_tables_hold_the_figures(shown):
    fit, price = shown["fit"], shown["price"]
    assert "1,000,000" in shown["claims"]._repr_html_()
    assert "Normal(mu=3.5, sigma=2.5)" in fit.model._repr_html_()
    assert f"{fit.diagnose().ess_bulk:,.0f}" in fit.diagnose()._repr_html_()
    assert f">{fit.idata.posterior['lam'].median().item():.4g}<" in fit._repr_html_()
    assert f'>250,000</td><td style="text-align: right">{price[..., 0].mean().item():,.0f}<' in (
        price._repr_html_()
    )
    assert "90% interval" in fit.expected_claim()._repr_html_()
    assert "90% interval" not in price.mean("draw")._repr_html_()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_once_on_a_terminal_and_then_cleared(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(display, "_PATIENCE", 0)
    pairs = [(a, b) for a in display.track("ab", "Outer") for b in display.track("cd", "Inner")]
    assert len(pairs) == 4
    shown = stream.getvalue()
    if terminal:
        assert re.fullmatch(r"(\rOuter: +\d+%[^\r]*)+\r +\r", shown)
    else:
        assert not shown


@pytest.mark.parametrize("progressbar", [True, False])
def test_a_fit_shows_its_search_unless_told_not_to(progressbar, claims, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(display, "_PATIENCE", 0)
    bg.Model(claims, "mbbefd").fit(random_seed=1, progressbar=progressbar)
    assert ("Searching for modes" in stream.getvalue()) == progressbar
    assert bool(stream.getvalue()) == progressbar


def test_a_notebook_gets_progress_and_nothing_on_stderr(monkeypatch):
    out, err = (
        type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})(),
        io.StringIO(),
    )
    monkeypatch.setattr("sys.stdout", out)
    monkeypatch.setattr("sys.stderr", err)
    monkeypatch.setattr(display, "_PATIENCE", 0)
    assert list(display.track("ab", "Scoring")) == ["a", "b"]
    assert out.getvalue().startswith("\rScoring:")
    assert not err.getvalue()


def test_a_wide_table_goes_on_under_its_labels():
    heads = pd.MultiIndex.from_tuples([(f"Layer {i}", "x" * 30) for i in range(5)])
    table = pd.DataFrame([list("abcde"), list("fghij")], ["Loss", "  error"], heads)
    blocks = [block.splitlines() for block in display.text_table(table).split("\n\n")]
    assert [block[2].split() for block in blocks] == [["Loss", *"abc"], ["Loss", *"de"]]
    assert [re.findall(r"\d", block[0]) for block in blocks] == [list("012"), list("34")]
    assert all(block[3].startswith("  error") for block in blocks)
    assert max(len(line) for block in blocks for line in block) <= 110
