import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from models import price_treaty


def test_the_simulated_listing_is_priced_as_by_hand(tmp_path, monkeypatch, capsys, saved_figures):
    monkeypatch.delenv("BERNEGGER_DATA", raising=False)
    fits, fit = [], bg.Model.fit
    monkeypatch.setattr(bg.Model, "fit", lambda *a, **k: fits.append(fit(*a, **k)) or fits[-1])
    table = price_treaty.main(["--family", "pareto", "--output", str(tmp_path)])
    plt.close("all")
    assert capsys.readouterr().out.startswith("Simulated losses")
    claims, curve = fits[0].claims, fits[0].curve

    def z(amount):
        return (amount - claims.origin) / claims.span[0]

    # Claims are counted above the highest threshold. An open one below it counts for its chance.
    level = claims.threshold.max()
    chance = np.where(claims.open, (claims.amount / level) ** 1.8, 0)
    count = np.where(claims.amount >= level, 1, chance).sum() / 15
    for layer in price_treaty.PROGRAMMES["simulated"]:
        paid = curve.lev(z(layer.attachment + layer.limit)) - curve.lev(z(layer.attachment))
        by_hand = count * claims.span[0] * np.mean(paid / curve.sf(z(level)))
        row = table.loc[str(layer)]
        assert row["loss_before_terms"] == pytest.approx(by_hand, rel=0.05)
        assert row["expected_loss_lower"] < row["expected_loss"] < row["loss_before_terms"]
    lines = saved_figures[0].axes[0].lines
    for name, label in (("expected_loss", "Expected loss"), ("burning_cost", "Burning cost")):
        drawn = [line.get_xdata()[0] for line in lines if line.get_label() == label]
        np.testing.assert_allclose(drawn, table[name])
    assert list(pd.read_csv(tmp_path / "price_treaty.csv")["layer"]) == list(table.index)


def test_the_danish_burning_cost(real_claims):
    real_claims("danishuni")
    cost = price_treaty.load("danishuni")[1].burning_cost(bg.Layer(10, 40)).mean().item()
    assert cost == pytest.approx(99.56, abs=0.005)
