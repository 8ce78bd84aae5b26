"""Every kind of market in a file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger._base.files import FORMAT
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.modelling.market import saving, source_of
from pymc_bernegger.modelling.model import saved_market
from pymc_bernegger.modelling.storage.fits import to_plain
from tests.known_fits import fit_of_prior, swiss_re_fit, unchecked
from tests.modelling.market.helpers import (
    PROFILE,
    listing,
    market_alone,
    pareto_fit,
    price,
    unsampled,
)

SAVED = Path(__file__).parents[2] / "fit" / "saved"
LISTING, BOOK = listing(20), bg.datasets.simulate_book(20, seed=5)
OTHER_BOOK = bg.datasets.simulate_book(300)
OTHERS = {"Zürich $A$": listing(40, seed=8), "B": listing(60, seed=9)}
WITH_MPL = {"A": OTHER_BOOK, "B": bg.datasets.simulate_book(200, 2)}
CURVE = bg.SwissRe.curve(c=3)


def pooled(books=OTHERS, **options):
    return bg.Market.pooled({name: unsampled(each) for name, each in books.items()}, **options)


KINDS = {
    "pareto": (lambda: bg.Market.pareto(1.8), [LISTING]),
    "curve": (lambda: bg.Market(CURVE), [BOOK]),
    "profile": (lambda: bg.Market(CURVE, profile=PROFILE, deductible=1e3), [LISTING, BOOK]),
    "by row": (
        lambda: bg.Market(bg.SwissRe.curve(c=np.linspace(2, 4, 9)), profile=PROFILE),
        [LISTING],
    ),
    "fit": (lambda: bg.Market(pareto_fit(OTHERS["B"], [1.5, 2])), [LISTING, BOOK]),
    "fit by size": (
        lambda: bg.Market(unchecked(fit_of_prior(bg.Model(OTHER_BOOK, "spline")))),
        [LISTING, BOOK],
    ),
    "fit on profile": (
        lambda: bg.Market(unchecked(swiss_re_fit(OTHER_BOOK, 3)), profile=PROFILE),
        [LISTING, BOOK],
    ),
    "pooled": (pooled, [LISTING, BOOK]),
    "by threshold": (lambda: pooled(align="threshold"), [LISTING]),
    "with total losses": (lambda: pooled(WITH_MPL), [LISTING, BOOK]),
    "by mpl": (lambda: pooled(WITH_MPL, align="mpl"), [BOOK]),
}


def plain_prior(claims, market):
    return to_plain(None, specification_of(bg.Model(claims, "spline", market=market)).market)


def numbers_in(path):
    found = []
    json.loads(path.read_text(), parse_float=found.append, parse_int=found.append)
    return np.array(found, dtype=float)


@pytest.fixture(scope="module")
def market():
    return pooled()


@pytest.fixture
def path(market, tmp_path):
    market.save(tmp_path / "market.json")
    return tmp_path / "market.json"


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_market_is_the_original_and_holds_no_claim(kind, tmp_path):
    (make, served), path = KINDS[kind], tmp_path / "market.json"
    (market := make()).save(path)
    loaded = bg.Market.load(path)
    assert repr(loaded) == repr(market)
    for claims in served:
        assert plain_prior(claims, loaded) == plain_prior(claims, market)
    amounts = np.concatenate([each.amount for each in OTHERS.values()])
    for telling in (amounts, 10 * amounts, amounts - 1e6, np.log(amounts)):
        assert not np.isclose(numbers_in(path)[:, None], telling, rtol=1e-7).any()


@pytest.mark.parametrize(
    ("kind", "expected"), json.loads((SAVED / "v4_markets.json").read_text()).items()
)
def test_version_4_still_opens(kind, expected, stated_seeds):
    loaded = bg.Market.load(SAVED / f"v4_market_{kind.replace(' ', '_')}.json")
    has_mpl = KINDS[kind][1][0] is BOOK
    claims = bg.datasets.simulate_book(20, seed=5) if has_mpl else listing(20)
    priced = price(market_alone(claims, loaded), bg.Layer(2e6, 3e6))
    assert priced["market_loss"].item() == pytest.approx(expected, rel=1e-4)


def test_a_curve_of_no_family_keeps_its_name_and_its_price(tmp_path):
    market = bg.Market(bg.mix([bg.SwissRe.curve(c=2), CURVE], [0.3, 0.7]))
    market.save(tmp_path / "market.json")
    loaded = bg.Market.load(tmp_path / "market.json")
    assert repr(loaded) == repr(market)
    before, after = (price(market_alone(BOOK, x), bg.Layer(1e5, 1e6)) for x in (market, loaded))
    assert_allclose(after["market_loss"], before["market_loss"], rtol=1e-3)


def test_a_fit_keeps_its_pooled_market_and_not_the_books_names(market, tmp_path):
    fit = fit_of_prior(bg.Model(LISTING, "spline", market=market))
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(fit.model)
    priors = (each.model.prior_predictive(5, random_seed=1).prior for each in (fit, loaded))
    assert next(priors).equals(next(priors))
    assert b"$A$" not in (tmp_path / "fit.nc").read_bytes()


@pytest.mark.parametrize("books", [OTHERS, WITH_MPL])
def test_the_books_names_are_saved_only_if_asked_for(books, tmp_path):
    names, path = ["Rival AG", "Other SA"], tmp_path / "market.json"
    market = pooled(dict(zip(names, books.values(), strict=True)))
    market.save(path)
    assert not any(name in path.read_text() for name in names)
    assert [book.name for book in source_of(bg.Market.load(path)).books] == ["book 1", "book 2"]
    market.save(path, keep=["names"])
    assert [book.name for book in source_of(bg.Market.load(path)).books] == names
    with pytest.raises(ValueError, match=r"keep=\['names'\]"):
        market.save(path, keep=["claims"])


@pytest.mark.parametrize("fitted", [False, True])
def test_no_file_holds_a_profile_s_labels_or_other_columns(fitted, tmp_path):
    names = [f"Secret Works {row}" for row in range(9)]
    profile = pd.DataFrame(PROFILE | {"Insured": names, "Secret score": 7}, index=names)
    source = bg.SwissRe.curve(c=pd.Series(3.0, names))
    market = bg.Market(
        unchecked(swiss_re_fit(OTHER_BOOK, 3)) if fitted else source, profile=profile
    )
    market.save(tmp_path / "market.json")
    fit_of_prior(bg.Model(LISTING, market=market)).save(tmp_path / "fit.nc")
    assert "Secret" not in (tmp_path / "market.json").read_text()
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert "Secret" not in str([node.to_dataset().to_dict() for node in tree.subtree])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_survives_an_editor(market, path, encoding):
    content = json.loads(path.read_text().replace('"offset": 0.0', '"offset": 0'))
    text = json.dumps(content, indent=2, sort_keys=True, ensure_ascii=False)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert plain_prior(LISTING, bg.Market.load(path)) == plain_prior(LISTING, market)
    assert plain_prior(LISTING, saved_market(path, None)) == plain_prior(LISTING, market)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda text: "", "is damaged"),
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: text.replace('"claims": 40', '"claims": 41'), "checksum"),
        (lambda text: text.replace(f'format": {FORMAT}', f'format": {FORMAT + 1}'), "Upgrade"),
        (lambda text: '{"alpha": 2}', "did not write it"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, change, reason):
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=reason):
        bg.Market.load(path)


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "os.system"},
        {"kind": "curve", "family": "__class__", "parameters": {}},
        {"kind": "pareto", "alpha": -1},
        {"known": [0.5]},
        {"high_size": "inf"},
        {"books": None},
    ],
)
def test_nonsense_under_a_true_checksum_is_refused(path, change):
    content = json.loads(path.read_text())
    content["market"] |= change
    path.write_text(json.dumps(content | {"checksum": saving._checksum(content)}))
    with pytest.raises(ValueError, match="is damaged"):
        bg.Market.load(path)


def test_each_loader_names_the_other_s_files(path, tmp_path):
    unsampled(LISTING).save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"Market\(bg\.load\(path\)\)"):
        bg.Market.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"Market\.load\(path\)"):
        bg.load(path)


def test_a_write_protected_file_is_not_replaced(market, path):
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="write-protected"):
        bg.Market.pareto(2).save(path)
    assert repr(bg.Market.load(path)) == repr(market)
