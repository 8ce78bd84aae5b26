"""A table and the file written from it give the same result or the same refusal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_bernegger as bg
from pymc_bernegger import Profile, read_premiums
from pymc_bernegger._base.messages import InputError
from tests.data.tables.examples import LISTING, claims_of, sent
from tests.refusals import advice, refusal

AMOUNTS = st.one_of(
    st.integers(1, 9).map(lambda x: x * 1e6), st.integers(10**8, 10**9).map(lambda x: x / 100)
)
WRITINGS = [float, "{:,.2f}".format, "€{:,.2f}".format, lambda x: f"{x:.2f}".replace(".", ",")]
EXTRAS = {
    "Currency": ["EUR", "EUR", "€", "usd", None],
    "Share": [1.0, 0.5],
    "Cause": ["Fire", "Total loss", "Storm", None],
    "Risks": [1, 20, 300],
}


@st.composite
def tables(draw):
    """Draw a table that serves as claims, as a profile and as premiums, with some of its faults."""
    amounts = draw(st.lists(AMOUNTS, min_size=2, max_size=8))
    size, write = len(amounts), draw(st.sampled_from(WRITINGS))

    def column(entries):
        return draw(st.lists(st.sampled_from(entries), min_size=size, max_size=size))

    numbers = draw(st.sampled_from([range(size), [0, *range(size - 1)]]))
    table = {"Claim No": [f"A{i}" for i in numbers], "Year": range(2010, 2010 + size)}
    table |= {"Amount": amounts, "SI": column([2e7, 5e7, 1e9])}
    table |= {
        name: column(EXTRAS[name]) for name in sorted(draw(st.sets(st.sampled_from(list(EXTRAS)))))
    }
    rows = pd.DataFrame(table).to_dict("records")
    label = draw(st.sampled_from(["Total", "All", "Summe", None]))
    clutter = [
        {"Claim No": label, "Amount": sum(amounts)},
        {"Claim No": label, "Amount": sum(amounts), "SI": sum(table["SI"])},
        {"Claim No": label, "Amount": 99e6},
        {},
        {"Claim No": "As at the end of May"},
        {name: name for name in table},
    ]
    for row in draw(st.lists(st.sampled_from(clutter), max_size=2)):
        rows.insert(draw(st.sampled_from([len(rows), len(rows), 0, 1])), row)
    frame = pd.DataFrame(rows, columns=list(table))
    frame["Amount"] = [
        x if isinstance(x, str) or np.isnan(x) else write(x) for x in frame["Amount"]
    ]
    return frame.set_axis(draw(st.sampled_from([frame.index, frame.index // 2])))


READERS = {
    "claims": lambda source: claims_of(source, "amount", limit="si").amount,
    "profile": lambda source: np.r_[
        (profile := Profile(source, mpl="si", premium="amount", loss_ratio=0.6)).mpl,
        profile.premium,
    ],
    "premiums": lambda source: (
        read_premiums(source, "amount", year="year").reset_index().to_numpy()
    ),
}


def outcome(read, source):
    """Give the result, or the causes of the refusal."""
    try:
        return np.round(read(source).astype(float), 2).tolist()
    except InputError as error:
        return [(type(cause), cause.code, cause.argument) for cause in error.causes]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(tables(), st.sampled_from(["csv", "csv", "xlsx", "dict"]))
def test_a_table_and_its_file_agree(tmp_path_factory, table, way):
    other = sent(table, way, tmp_path_factory.getbasetemp())
    for read in READERS.values():
        assert outcome(read, table) == outcome(read, other)


@pytest.mark.parametrize("seed", range(3))
def test_clean_listings_raise_no_warning(send, seed):
    table = bg.datasets.simulate_listing(80, seed).data
    table["Policy No"] = np.random.default_rng(seed).integers(100, 120, 80)
    table["Event ID"], table["Claim No"] = "E1", [f"C-{i}" for i in range(80)]
    assert len(claims_of(send(table), "loss", open="open", trend="trend")) == 80


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Categorical, "table"])
def test_a_point_that_may_separate_thousands_is_refused(kind):
    written = ["900.000", "1.250"]
    given = (
        {"amount": "x", "data": {"x": written}} if kind == "table" else {"amount": kind(written)}
    )
    point, comma = advice(refusal("decimal_unclear", bg.Claims, **given, threshold=1))
    assert bg.Claims(**given, threshold=1, **point).amount.tolist() == [900, 1.25]
    assert bg.Claims(**given, threshold=1, **comma).amount.tolist() == [900_000, 1250]


def test_terms_in_a_list_are_read_as_their_column_is():
    refusal("decimal_unclear", bg.Claims, [5, 7], limit=1e4, deductible=["1.250", "500"])
    claims = bg.Claims([5, 7], limit=["1.250,00", "unlimited"], trend=["1.050", "1.100"])
    assert claims.limit.tolist() == [1312.5, np.inf]


def test_a_wide_table_is_read_without_pandas_warning_of_its_blocks(send):
    table = LISTING.join(pd.DataFrame(np.ones((6, 120))).add_prefix("x"))
    assert claims_of(send(table), trend=1.1).data.shape == (6, 123)
    assert bg.Claims("Incurred", limit=[1e7] * 6, data=table.to_dict("list")).data.shape == (6, 123)


def test_the_table_is_left_as_it_was_given():
    table = LISTING.assign(Incurred=LISTING["Incurred"].map("{:,.0f}".format))
    before = table.copy()
    assert claims_of(table).data["Incurred"].tolist() == LISTING["Incurred"].tolist()
    pd.testing.assert_frame_equal(table, before)
