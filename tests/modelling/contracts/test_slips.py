import itertools
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.contracts.slips import read_amount, read_terms
from tests.refusals import refusal

L = bg.Layer
REPEATABLE = settings(derandomize=True, deadline=None, database=None, max_examples=300)


@pytest.mark.parametrize(
    "text",
    [
        "3m xs 2m",
        "3M XS 2M.",
        "3m xs2m",
        "3mxs2m",
        "3000KXS2E6",
        "  3m\tx/s\n2m ",
        "3000k x 2000k",
        "3,000k xs 0.002bn",
        "3e6 xs 2e+06",
        "EUR 3,000,000 excess of EUR 2,000,000",
        "€3m xs EUR 2m",
        "US$3mm xs $2mm",
        "3 million GBP in excess of 2 million GBP",
        "3.000.000 € xs 2.000.000,00 €",
        "CHF 3'000'000 xs CHF 2’000’000",
        "3\u202f000\u202f000 xs 2 000 000",
        "INR 30,00,000 xs INR 20,00,000",
        "3,0 Mio xs 2,00 Mio",
        "DKK 3,000,000 each and every loss, each and every risk in excess of DKK 2,000,000 e&el",
        "3m xs 2m per risk, unlimited free reinstatements",
        "3m xs 2m, no AAD",
        "3m xs 2m, AAD nil, AAL unlimited",
    ],
)
def test_ways_to_write_a_cover(text):
    assert vars(L.parse(text)) == vars(L(2e6, 3e6))


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("AAD 1m, 2 @ 100%", (1e6, None, [1, 1])),
        ("AAL 9m", (0, 9e6)),
        ("(AAD: 500k; AAL=9m)", (5e5, 9e6)),
        ("1m AAD 9m AAL", (1e6, 9e6)),
        ("subject to an annual aggregate deductible of 1m and 9m in the aggregate", (1e6, 9e6)),
        ("unlimited reinstatements free, agg limit 9m", (0, 9e6)),
        ("AAL 9m, 2 @ 100%", (0, 9e6, [1, 1])),
        ("1 free, 2 at 100%", (0, None, [0, 1, 1])),
        ("1@50% and 1 @ 12,5%", (0, None, [0.5, 0.125])),
        ("2 x 100%", (0, None, [1, 1])),
        ("2 reinstatements at 100% and 7%", (0, None, [1, 0.07])),
        ("with one full reinstatement at 100% additional premium", (0, None, [1])),
        ("2 RI @ 100%, 100% as to time, pro rata as to amount", (0, None, [1, 1])),
        ("two reinstatements, each at 110 % AP", (0, None, [1.1, 1.1])),
        ("3 reinstatements: 1 free, 2 at 100%", (0, None, [0, 1, 1])),
        ("2 reinstatements (first free, 2nd at 50%)", (0, None, [0, 0.5])),
        ("reinstatements: 1 at nil additional premium", (0, None, [0])),
        ("nil reinstatements", (0, None, [])),
        ("– 1@120%", (0, None, [1.2])),
        ("- AAD - 1m — 1 free | 1 @ 50% / 1 @ 100%", (1e6, None, [0, 0.5, 1])),
        ("aad=1m,aal=9m,reinstatements=1/0.5", (1e6, 9e6, [1, 0.5])),
        ("reinstatements=0%", (0, None, [0])),
        ("reinstatements=100%/100%", (0, None, [1, 1])),
        ("reinstatements=1", (0, None, [1])),
        ("reinstatements=2@50%", (0, None, [0.5, 0.5])),
        ("reinstatements=none", (0, None, [])),
        ("0 reinstatements", (0, None, [])),
        ("without reinstatement", (0, None, [])),
    ],
)
def test_annual_terms_come_after_the_cover_or_before_it(text, terms):
    for whole in (f"3m xs 2m, {text}", f"3m xs 2m {text}", f"{text}; 3m xs 2m"):
        assert vars(L.parse(whole)) == vars(L(2e6, 3e6, *terms))


def test_unlimited_layers_and_the_currency():
    assert vars(L.parse("unlimited xs 10m")) == vars(L(1e7, np.inf))
    assert vars(L.parse("unlimitedxs1e3,aal=1bn")) == vars(L(1000, np.inf, 0, 1e9))
    assert [read_terms(x).currency for x in ("£1m xs nil", "1m xs 0")] == ["GBP", None]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1.500 xs 500", "group the thousands or start the decimals. Write 1500 or 1.5."),
        ("EUR 1.125 xs EUR 500", "Write 1125 or 1.1250."),
        ("1,500m xs 2m", "Write 1500m or 1.5m."),
        ("2.500k xs 2m", "Write 2500k or 2.5k."),
        ("3,00,0 xs 2m", "not grouped in threes"),
        ("3000,000 xs 2m", "not grouped in threes"),
        ("1.500xs2m", "Write 1500 or 1.5."),
        ("1e999 xs 2m", "too large"),
        ("1e15 xs 2m, 1 @ 100%", "must be below 1e15"),
        pytest.param("9" * 400 + " xs 2m", "too large", id="a long figure"),
        ("3m xs 2m, reinstatements=1/1, 1 free", "2 reinstatements, but rates for 3"),
        ("3m xs 2m, reinstatements=100/50", "Write 100% as 1.0"),
        ("3m xs 2m, 2 reinstatements", "does not say what the reinstatements cost"),
        ("3m xs 2m, unlimited reinstatements", "does not say what the reinstatements cost"),
        ("3m xs 2m, unlimited reinstatements at 100%", "only if all are free"),
        ("3m xs 2m, 1 @ 100%, unlimited free", "only if all are free"),
        ("3m xs 2m, unlimited free, 1 @ 100%", "unlimited reinstatements, but rates for 1"),
        ("3m xs 2m, 3 reinstatements, 1 free", "3 reinstatements, but rates for 1"),
        ("3m xs 2m, nil reinstatements, 1 free", "0 reinstatements, but rates for 1"),
        ("3m xs 2m, 3 @ 100%/50%", "gives 2 rates for 3"),
        ("3m xs 2m, 2nd at 100%", "not the rate of the next reinstatement"),
        ("3m xs 2m, 2 @ 100", "'2 @ 100' is not a term"),
        ("3m xs 2m, 2 x 100", "states the limit twice"),
        ("3m xs 2m, 1.5 @ 100%", "is not a term"),
        ("3m xs 2m, 1 @ 100% pro rata as to amount and time", "as to time"),
        ("3m xs 2m, 1 @ 100% pro rata", "as to amount or as to time"),
        ("EUR 3m xs USD 2m", "amounts in EUR and USD"),
        ("£3m xs £2m, AAD $1m", "amounts in GBP and USD"),
        ("3m xs 2m per event", "'per event' is not a term"),
        ("3m xs 2m, indexed", "'indexed' is not a term"),
        ("3m xs 2m in the aggregate", "is not a term"),
        ("3m xs 2m AAD", "'AAD' is not a term"),
        ("50% of 3m xs 2m", "is not a term"),
        ("3m xs 2m xs 1m", "'xs 1m' is not a term"),
        ("3m xs 2mİl", "is not a term"),
        ("3m xs -2m", "is not a term"),
        ("3m xs 2m, 5m xs 5m", "states the limit twice"),
        ("3m xs 2m, AAD 1m, AAD 2m", "states the aggregate deductible twice"),
        ("3m xs 2m, no AAD, AAD 2m", "states the aggregate deductible twice"),
        ("AAD 1m", "no limit in excess of an attachment"),
        ("", "no limit in excess of an attachment"),
        ("3m xs 2m, 1001 free", "at most 1,000 reinstatements"),
        ("3m xs 2m, 600 free, 600 @ 5%", "at most 1,000 reinstatements"),
        pytest.param("3m xs 2m, " + "9" * 9000 + " free", "at most 1,000", id="a long count"),
        pytest.param("3m xs 2m" + " " * 10**6, "at most 25,000 are read", id="a long text"),
        ("3m xs 2m, AAL 6m, 2 @ 100%", "contradict"),
        ("3m xs unlimited", "finite attachment"),
    ],
)
def test_what_is_unclear_is_refused_with_the_reason(text, reason):
    with pytest.raises(InputError) as caught:
        L.parse(text)
    assert reason in str(caught.value)
    assert len(str(caught.value)) < 400


def test_the_advice_on_an_unclear_figure_works():
    texts = ["1500 xs 1.5", "EUR 1125 xs EUR 1.1250", "1500m xs 1.5m", "2500k xs 2.5k"]
    assert [L.parse(text).limit / L.parse(text).attachment for text in texts] == [1000] * 4


@pytest.mark.parametrize(
    "text",
    ["5 xs 5m", "5m xs 5", "500 xs 2m", "1,500 xs 500k", "1 xs 50m", "100m xs 2", "3mxs2m,aad=1"],
)
def test_a_missing_unit_is_refused(text):
    assert refusal("bare_amount", L.parse, text).argument == "terms"


def test_a_small_amount_beside_a_large_one_can_be_written():
    assert "such as 5,000,000." in refusal("bare_amount", L.parse, "5 xs 5m").remedy
    terms = {
        "5 xs 5,000,000": L(5e6, 5),
        "1m xs 500": L(500, 1e6),
        "500 xs 1k": L(1000, 500),
        "1m xs 0": L(0, 1e6),
    }
    assert {text: L.parse(text) for text in terms} == terms
    assert list(map(str, terms.values())) == list(terms)


@pytest.mark.parametrize("count", ["0", "2", "2.0", "100"])
def test_a_whole_number_of_reinstatements_may_be_a_count_or_a_rate(count):
    error = refusal("count_or_rate", L.parse, f"3mxs2m,reinstatements={count}")
    advised = [L.parse(f"3mxs2m,{text}") for text in error.remedy.split('"')[1::2]]
    assert [layer.reinstatements for layer in advised] == [(), (0,), (1, 1)]


ROUND = st.builds(lambda n, power: float(f"{n}e{power}"), st.integers(1, 10**5), st.integers(-5, 9))
RATES = st.integers(0, 10**4).map(lambda n: n / 1000)


@st.composite
def layers(draw, amounts, rates):
    attachment, deductible = (draw(st.just(0) | amounts) for _ in range(2))
    if draw(st.booleans()):
        return L(attachment, draw(amounts), deductible, None, draw(st.lists(rates, max_size=5)))
    limit, annual = (draw(st.just(np.inf) | amounts) for _ in range(2))
    return L(attachment, limit, deductible, annual)


@REPEATABLE
@given(layers(ROUND, RATES))
def test_a_printed_layer_of_round_terms_parses_back_to_the_last_bit(layer):
    assert vars(L.parse(str(layer))) == vars(layer)


@REPEATABLE
@given(layers(st.floats(1e-300, 9e14), st.floats(0, 10, allow_subnormal=False)))
@example(L(0.1 + 0.2, 1.1 * 1e6, 1.125, reinstatements=[1 / 3]))
@example(L(1, 2, aggregate_limit=4, reinstatements=[0]))
@example(L(1, 2, reinstatements=np.linspace(1e-5, 1e-4, 1000) / 3))
def test_every_printed_layer_parses_back(layer):
    parsed = L.parse(str(layer))
    assert {parsed} == {layer}
    for term in ("attachment", "limit", "aggregate_deductible", "annual_limit"):
        assert getattr(parsed, term) == pytest.approx(getattr(layer, term), rel=1e-14, abs=0)
    assert (parsed.reinstatements or ()) == pytest.approx(layer.reinstatements or (), 1e-11, 0)


def test_layers_with_other_terms_are_not_equal():
    terms = [(), (1,), (0, 4), (0, None, []), (0, None, [0]), (0, None, [1e-9]), (0, 2)]
    unlike = [L(1, 2, *each) for each in terms] + [L(1 + 1e-13, 2), L(1, 2 + 1e-13), "2 xs 1"]
    assert all(a != b for a, b in itertools.combinations(unlike, 2))


@REPEATABLE
@given(st.lists(st.sampled_from([*"0159.,%@/ mkxe€", "xs", "free", "AAD", "3m xs 2m", "nil"])))
def test_any_text_is_a_layer_or_is_refused(parts):
    try:
        layer = L.parse("".join(parts))
    except InputError:
        return
    assert L.parse(str(layer)) == layer


def test_amounts_are_exact():
    assert 4.1 * 1e6 != 4_100_000
    for cents in range(1, 1000):
        figure = Decimal(cents) / 100
        found = [read_amount(f"{figure}{unit}", "future") for unit in ("k", " m", "BN")]
        assert found == [cents * 10, cents * 10**4, cents * 10**7]
    assert [read_amount(x, "future") for x in ("", "m", "Inc 24", "1m xs 1m", "nan")] == [None] * 5
    with pytest.raises(InputError, match="group the thousands") as caught:
        read_amount("1.500", "future")
    assert caught.value.argument == "future"


def test_only_text_is_parsed_and_text_is_no_layer():
    with pytest.raises(TypeError, match="must be text"):
        L.parse(L(1, 1))
    with pytest.raises(TypeError, match=r"pass bg.Layer.parse\('1 xs 1'\)"):
        bg.rate_annual(1, "1 xs 1", bg.SwissRe.curve(c=3), mpl=5)
