"""Notes and errors are values, and no code of ours has to read their sentences."""

import ast
import pickle
from collections import Counter
from pathlib import Path

import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import (
    InputError,
    Option,
    message,
    note_of,
    refuse,
    refusing_together,
    spelt,
    warn,
)
from pymc_bernegger.treaties.pricing.rated import notes_of

TREES = {p: ast.parse(p.read_text("utf-8")) for p in Path(bg.__file__).parent.rglob("*.py")}


def test_an_error_has_its_argument_its_rule_and_its_remedy():
    with pytest.raises(ValueError, match="between 0 and 10") as caught:
        bg.Layer(1, 1, reinstatements=[100])
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.argument, error.remedy) == ("reinstatements", "Write 100% as 1.0.")
        assert str(error) == f"{error.rule} {error.remedy}"


def test_a_remedy_can_be_spelt_for_any_front_end():
    with pytest.raises(ValueError, match="mpl=") as caught:
        bg.rate_annual(1, bg.Layer(1, 1), bg.SwissRe.curve(c=3))
    assert " <mpl> " in spelt(caught.value.text, lambda option: f"<{option.name}>")


def test_braces_in_a_value_stay_text():
    text = message("{name!r}: pass {cap}.", name="{cap}", cap=Option("cap", True))
    assert spelt(text, lambda option: "--cap") == "'{cap}': pass --cap."


def test_one_error_holds_all_that_a_call_refuses():
    @refusing_together()
    def read():
        refuse("first", "unit", "One.", "Do this.")
        with refusing_together():
            refuse("second", "ignore", "Two.", "Do that.")
            refuse("first", "unit", "One.", "Do this.")
        raise InputError("limit", "Three.")

    with pytest.raises(InputError, match="3 things") as caught:
        read()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        found = [(cause.code, cause.argument) for cause in error.causes]
        assert found == [("first", "unit"), ("second", "ignore"), ("", "limit")]


def test_a_lone_refusal_is_raised_as_it_is():
    with pytest.raises(InputError) as at_once:
        refuse("only", "unit", "One.", "Do this.")
    with pytest.raises(InputError) as at_the_end, refusing_together():
        refuse("only", "unit", "One.", "Do this.")
    assert str(at_once.value) == str(at_the_end.value) == "One. Do this."


def test_a_warning_carries_its_note_and_points_at_the_caller():
    with pytest.warns(UserWarning, match="Little is known") as caught:
        warn("uncertain", "Little is known.")
    note = note_of(caught[0].message)
    assert (note.code, note.text) == ("uncertain", "Little is known.")
    assert caught[0].filename == __file__


def test_a_rating_s_notes_have_codes_and_survive_a_selection():
    layers = [bg.Layer(1, 1), bg.Layer(2, 20)]
    rated = bg.rate_annual(3, layers, bg.SwissRe.curve(c=3), mpl=10).isel(layer=[1])
    assert [note.code for note in notes_of(rated)] == ["frequency", "above_the_policies", "mix"]
    assert rated.attrs["notes"] == "\n".join(note.text for note in notes_of(rated))


def test_no_two_classes_share_a_name():
    classes = (n for tree in TREES.values() for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
    assert [name for name, count in Counter(c.name for c in classes).items() if count > 1] == []


def test_only_the_messages_raise_warnings():
    """Any other warning would have no code."""
    callers = {p.name for p, tree in TREES.items() if "warnings.warn(" in ast.unparse(tree)}
    assert callers == {"messages.py"}
