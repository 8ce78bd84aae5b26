import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bernegger.modelling.formula import fixed
from pymc_bernegger.modelling.formula.design import Design
from tests.refusals import refusal


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "Type": list("CAB") * 8,
            "Size": rng.lognormal(10, 1, 24),
            "Age": rng.integers(1, 80, 24),
            "Zone": [10, 2, 1, 2] * 6,
        },
        index=range(100, 124),
    )


def build(text, data):
    return Design.build(text, data, np.ones(len(data)))


def test_treatment_coding_in_the_users_units(data, monkeypatch):
    monkeypatch.setattr(fixed, "_CHUNK_CELLS", 35)
    design = build("~ Type * np.log(Size) + (1 | Zone)", data)
    b, c, x = data.Type == "B", data.Type == "C", np.log(data.Size)
    expected = {
        "Type[B]": b,
        "Type[C]": c,
        "log(Size)": x,
        "Type[B]:log(Size)": b * x,
        "Type[C]:log(Size)": c * x,
    }
    assert design.fixed.columns == tuple(expected)
    assert design.variables == ("Type", "Size", "Zone")
    matrix = np.column_stack(list(expected.values()))
    assert_allclose(design.fixed.matrix(data), matrix)
    assert_allclose(design.fixed.scale, [1, 1, *matrix.std(axis=0)[2:]])
    assert_allclose(pickle.loads(pickle.dumps(design)).fixed.matrix(data[2:3]), matrix[2:3])
    assert design.fixed.matrix(data[:0]).shape == (0, 5)


def test_an_interaction_without_its_main_effect_keeps_every_level(data):
    design = build("Type:Age", data)
    assert design.fixed.columns == ("Type[A]:Age", "Type[B]:Age", "Type[C]:Age")
    assert_allclose(design.fixed.matrix(data)[:, 0], (data.Type == "A") * data.Age)


def test_the_first_category_that_occurs_is_the_reference(data):
    design = build("Type", data.assign(Type=pd.Categorical(data.Type, list("ZCBA"))))
    assert design.fixed.columns == ("Type[B]", "Type[A]")
    assert_array_equal(design.fixed.matrix(data[:3]), [[0, 0], [0, 1], [1, 0]])


def test_weights_equal_repeated_rows(data):
    weight = np.arange(24) % 5 + 1
    design = Design.build("Type + Size", data, weight)
    repeated = design.fixed.matrix(data.loc[data.index.repeat(weight)])
    assert_allclose(design.fixed.center, repeated.mean(axis=0), rtol=1e-13)
    assert_allclose(design.fixed.scale, [1, 1, repeated[:, 2].std()], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(Age^2 + 1)", lambda d: d.Age**2 + 1),
        ("I(Age ** -1)", lambda d: 1 / d.Age),
        ("I((Age > 30) + (Age > 50))", lambda d: 1 * (d.Age > 30) + 1 * (d.Age > 50)),
        ("minimum(Age, 40)", lambda d: d.Age.clip(upper=40)),
        ("log10 (Size / 1e+3)", lambda d: np.log10(d.Size) - 3),
        ("sqrt(np.abs(-Age))", lambda d: d.Age**0.5),
        ("C(Age >= 30)", lambda d: d.Age >= 30),
        ("Age + Size - Size", lambda d: d.Age),
    ],
)
def test_expressions(data, text, expected):
    assert_allclose(build(text, data).fixed.matrix(data), expected(data).to_numpy(float)[:, None])


@pytest.mark.parametrize(
    "name", ["Sum Insured", "Région", "log", "C", "class", "v1", "m² (net)", "a.b", "l'été", "np"]
)
@pytest.mark.parametrize("quote", ["", "`"])
def test_column_names(data, name, quote):
    data = data.rename(columns={"Size": name})
    design = build(f"{quote}{name}{quote} + np.log({quote}{name}{quote})", data)
    assert design.fixed.columns == (name, f"log({name})")
    assert_allclose(design.fixed.matrix(data), np.column_stack([data[name], np.log(data[name])]))


def test_a_bare_name_with_two_readings_needs_backticks(data):
    data["Age:Size"] = np.arange(24)
    with pytest.raises(ValueError, match="both a column and an expression"):
        build("Age:Size", data)
    assert_array_equal(build("`Age:Size`", data).fixed.matrix(data)[:, 0], np.arange(24))


def test_groups_and_unseen_levels(data):
    design = build("(1 | Zone) + (1|Type:Zone)", data)
    assert design.fixed.matrix(data).shape == (24, 0)
    assert design.groups["Zone"] == ("1", "2", "10")
    new = pd.DataFrame({"Zone": [30.0, 10.0, 4.0, 30.0], "Type": list("AAAB")})
    assert design.unseen(new) == {"Zone": ("4", "30"), "Type:Zone": ("A:30", "A:4", "B:30")}
    codes = design.codes(new)
    assert codes["Zone"].dtype == np.int64
    assert codes["Zone"].tolist() == [4, 2, 3, 4]
    assert codes["Type:Zone"].tolist() == [9, 2, 10, 11]


CASTS = [
    lambda s: s,
    lambda s: s.astype("float32"),
    lambda s: s.astype("Int64"),
    lambda s: s.astype(str),
    lambda s: s.astype(float).astype(str),
    lambda s: s.astype("category"),
]


@pytest.mark.parametrize("fitted", CASTS)
def test_levels_survive_a_change_of_dtype(data, fitted):
    design = build("C(Zone) + (1 | Zone)", data.assign(Zone=fitted(data.Zone)))
    for cast in CASTS:
        new = pd.DataFrame({"Zone": cast(pd.Series([10, 1, 2]))})
        assert design.codes(new)["Zone"].tolist() == [2, 0, 1]
        assert_array_equal(design.fixed.matrix(new), [[0, 1], [0, 0], [1, 0]])


def test_padding_and_the_coding_of_accents_make_no_new_level():
    design = build("(1 | City)", pd.DataFrame({"City": ["Zürich", "Bern", "Bern "]}))
    assert design.groups == {"City": ("Bern", "Zürich")}
    new = pd.DataFrame({"City": ["Zu\u0308rich", " Bern"]})
    assert design.codes(new)["City"].tolist() == [1, 0]


def test_a_formula_runs_no_code(data, tmp_path):
    path = tmp_path / "made"
    call = f"open({str(path)!r}, 'w')"
    for text in [call, f"I({call})", f"{{{call}}}", f"(1 | {call})", f"`{call}`"]:
        with pytest.raises(ValueError, match=r"not allowed|no column"):
            build(text, data)
    # A column may have any name, and is still only a column.
    design = build(f"log(`{call}`)", data.rename(columns={"Size": call}))
    assert design.variables == (call,)
    assert not path.exists()


def test_text_codes_that_are_equal_as_numbers_stay_apart():
    design = build("(1 | Code)", pd.DataFrame({"Code": ["1.1", "2.1"]}))
    assert design.unseen(pd.DataFrame({"Code": ["1.10"]})) == {"Code": ("1.10",)}


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("Size", np.nan, "'Size' is missing"),
        ("Size", np.inf, "'Size' is missing or infinite"),
        ("Size", "large", "'Size' is not a finite number"),
        ("Size", "1.200", "'Size' is text whose point may be"),
        ("Size", -1.0, "'I(log(Size) > 10)' is not finite"),
        ("Type", None, "'Type' is missing"),
        ("Type", " ", "'Type' is missing"),
        ("Type", "D", "'Type' has a level that was not fitted"),
    ],
)
def test_bad_rows_are_named(data, column, value, message):
    design = build("Type + I(log(Size) > 10)", data)
    data = data.astype(object)
    data.loc[[103, 107], column] = value
    with pytest.raises(ValueError, match=re.escape(message) + ".* 2 of 24 rows.*103 .*107 "):
        design.fixed.matrix(data)


def test_prediction_needs_the_columns(data):
    design = build("Age + (1 | Zone)", data)
    with pytest.raises(ValueError, match="column 'Age'"):
        design.fixed.matrix(data.drop(columns="Age"))
    with pytest.raises(ValueError, match="'Zone' is missing"):
        design.codes(data.assign(Zone=np.nan))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Size ~ Age", "left-hand side"),
        ("Age - 1", "intercept"),
        ("0 + Type", "intercept"),
        ("(1 | Zone) - 1", "intercept"),
        ("(0 | Zone)", "group term"),
        ("(1 + Age:Size | Zone)", "group term"),
        ("Age:(1 | Zone)", "group term"),
        ("Age - (1 | Zone)", "group term"),
        ("1 | Zone", "group term"),
        ("Age**2", r"I\(x\*\*2\)"),
        ("log(Age)^2", r"I\(x\*\*2\)"),
        ("Age:2", "uses no column"),
        ("Sise", "Did you mean 'Size'"),
        ("", "cannot be parsed"),
        ("Age +", "cannot be parsed"),
        ("log(Age", "cannot be parsed"),
        ("Age Size", "cannot be parsed"),
        ("Age > 3", "cannot be parsed"),
        ("log(Type)", "'Type' is not a finite number"),
        ("I(Age * 0)", "constant"),
        ("Age + Size + I(2 * Age + 1)", r"collinear with \['Age'\]"),
        ("print(Age)", "not allowed"),
        ("scale(Age)", "not allowed"),
        ("np.cumsum(Age)", "not allowed"),
        ("I(Age.mean())", "not allowed"),
        ("I(Age[0])", "not allowed"),
        ("{Age}", "not allowed"),
        ("log(Age, Size)", "not allowed"),
        ("log(C(Age))", "not allowed"),
        ("I(`Age`(1))", "not allowed"),
        ("I(Age << 2)", "not allowed"),
    ],
)
def test_bad_formulas(data, text, message):
    with pytest.raises(ValueError, match=message):
        build(text, data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Id", "300,000 levels"),
        ("(1 | Id)", "has 300,000"),
        ("C(A):C(B)", "design matrix"),
        ("C(A) + C(B) + C(A):Row + C(B):Row", "design matrix of 300,000 rows"),
        ("One", "constant"),
        ("(1 | One)", "has 1"),
        ("Day", "dates"),
    ],
)
def test_unusable_columns(text, message):
    row = np.arange(300_000)
    columns = {"Row": row, "Id": row.astype(str), "A": row % 199, "B": row % 197, "One": "x"}
    with pytest.raises(ValueError, match=message):
        build(text, pd.DataFrame(columns).assign(Day=pd.Timestamp("2020-01-01")))


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_one_word_among_numbers_is_named(data, dtype):
    years = pd.Series([*range(1990, 2013), "unknown"], data.index).astype(dtype)
    data = data.assign(Year=years)
    error = refusal("numbers_or_levels", build, "Year", data)
    assert "row 123 ('unknown')" in error.rule
    assert len(build(advised(error), data).fixed.columns) == 23


def advised(error):
    """Give the term that an error says to write in the formula."""
    return re.search(r"write (.*) in the formula", error.remedy)[1]


def test_the_word_is_named_when_there_are_too_many_levels():
    with pytest.raises(ValueError, match=r"301 levels.*row 300 \('\?'\)"):
        build("Size", pd.DataFrame({"Size": [*range(300), "?"]}))


@pytest.mark.parametrize("texts", [["1990", "2000"], ["5%", "1,200"], ["2024-01-02", "2024-03-04"]])
def test_numbers_and_dates_as_text_are_not_levels_in_silence(texts):
    data = pd.DataFrame({"Built in": texts})
    error = refusal("numbers_or_levels", build, "Built in", data)
    assert len(build(advised(error), data).fixed.columns) == 1


@pytest.mark.parametrize(
    "levels", [["01067", "80331", "none"], ["0-5", "6-10", "11+"], pd.Categorical(["1", "2", "3"])]
)
def test_codes_and_bands_are_levels(levels):
    assert len(build("Band", pd.DataFrame({"Band": levels})).fixed.columns) == 2


@pytest.mark.parametrize("term", ["{}", "(1 | {})"])
@pytest.mark.parametrize("odd", ["ZÜRICH", "Zurich", "Zü-rich", "Zürcih", "Zürih", "Zürrich"])
def test_levels_that_may_be_one_are_refused_unless_they_are_taken_as_written(term, odd):
    data = pd.DataFrame({"City": ["Zürich", "Basel"] * 10 + [odd]})
    error = refusal("levels_alike", build, term.format("City"), data)
    design = build(term.format(advised(error)), data)
    assert odd in str([design.fixed.columns, design.groups])


@pytest.mark.parametrize(
    "levels",
    [["Iran", "Iraq"] * 10, ["a", "A-", "A+"] + ["A"] * 20, ["Zone 11"] * 20 + ["Zone 12"]],
)
def test_levels_that_only_look_alike_are_taken(levels):
    assert set(build("(1 | x)", pd.DataFrame({"x": levels})).groups["x"]) == set(levels)


FITTED = ["North", "East", "Zone 11", "Class VII", "A", "Cedant A", "RingA", "RingB", "北海道北部"]


@pytest.mark.parametrize("formula", ["(1 | x)", "(1 | C(x))", "(1 | x:y)"])
@pytest.mark.parametrize("given", ["north", "Nroth", "Nort", "Morth", "Est", "zone011", "a"])
def test_a_near_miss_of_a_group_is_refused(formula, given):
    design = build(formula, pd.DataFrame({"x": FITTED, "y": 1}))
    error = refusal("near_miss", design.codes, pd.DataFrame({"x": [given], "y": 1}))
    (codes,) = design.codes(pd.DataFrame({"x": error.remedy.split("'")[1::2], "y": 1})).values()
    assert codes[0] < len(FITTED) == codes[1]


def test_a_new_group_that_is_no_near_miss_is_taken():
    new = ["South", "West", "Zone 12", "Class VIII", "D", "Cedant D", "RingC", "北海道南部"]
    design = build("(1 | x)", pd.DataFrame({"x": FITTED}))
    assert set(design.unseen(pd.DataFrame({"x": new}))["x"]) == set(new)
