"""The scripts in models/, in their cheapest form."""

import pytest

from models import hierarchical_fire, price_layers

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


def test_price_layers_moves_the_market_towards_the_truth(tmp_path):
    table = price_layers.main([])
    prior, posterior = table["prior"], table["posterior"]
    market, truth = table["market", "c = 3"], table["truth", "c = 2"]
    assert ((prior["5%"] < market) & (market < prior["95%"])).all()
    assert (abs(posterior["mean"] - truth) < abs(prior["mean"] - truth)).all()
    assert (posterior["95%"] - posterior["5%"] < prior["95%"] - prior["5%"]).all()
    assert (tmp_path / "output" / "price_layers.png").exists()


def test_hierarchical_fire(real_claims, tmp_path):
    real_claims("beaonre")
    table = hierarchical_fire.main([])
    assert list(table.index) == ["hierarchical", "pooled"]
    assert table["converged"].all()
    assert not table["reprices"].any()
    assert abs(table.loc["pooled", "elpd_diff"]) > 4 * table.loc["pooled", "dse"]
    assert (tmp_path / "output" / "hierarchical_fire.png").exists()
