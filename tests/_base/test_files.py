"""No file is lost to one that is written."""

import errno
import shutil
from pathlib import Path

import pytest

from pymc_bernegger._base.files import RECORD, ResultsFolder, expanded, replacing
from tests.refusals import advice, refusal


@pytest.fixture
def treaty(tmp_path):
    (path := tmp_path / "work" / "treaty.toml").parent.mkdir()
    path.write_text("")
    return path


@pytest.fixture
def folder(treaty):
    """A folder with one result of the treaty."""
    (folder := ResultsFolder(treaty.parent / "output")).write({"a.csv": b"first"}, [treaty])
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.path.iterdir()}


def test_a_result_replaces_its_own_version_also_after_a_move(folder, treaty, tmp_path):
    moved = Path(shutil.move(treaty.parent, tmp_path / "elsewhere"))
    (path,) = ResultsFolder(moved / "output").write({"a.csv": b"second"}, [moved / treaty.name])
    assert path.read_bytes() == b"second"


@pytest.mark.parametrize(
    ("name", "content", "source"),
    [
        ("a.csv", b"edited", "treaty.toml"),
        ("a.csv", b"first", "another.toml"),
        ("b.csv", b"the user's own", "treaty.toml"),
        (RECORD, b"[1, 2]", "treaty.toml"),
        (RECORD, b"\xff", "treaty.toml"),
    ],
)
def test_any_other_file_stays_until_the_advice_is_followed(folder, treaty, name, content, source):
    (folder.path / name).write_bytes(content)
    before, new = contents(folder), {"a.csv": b"second", "b.csv": b"second"}
    sources = [treaty.with_name(source)]
    (options,) = advice(refusal("would_replace", folder.write, new, sources))
    assert contents(folder) == before
    ResultsFolder(folder.path, **options).write(new, sources)
    assert new.items() <= contents(folder).items()


def test_a_result_of_several_sources_is_replaced_only_by_one_of_them_all(folder, treaty):
    folder.write({"a.csv": b"both"}, [treaty, treaty.with_name("other.toml")])
    refusal("would_replace", folder.write, {"a.csv": b"one"}, [treaty])


def test_only_an_unedited_earlier_version_is_discarded(folder, treaty):
    folder.write({"edited.csv": b"x", "read.csv": b"x"}, [treaty])
    folder.write({"other.csv": b"x"}, ["another"])
    (folder.path / "edited.csv").write_text("y")
    names = ["a.csv", "edited.csv", "read.csv", "other.csv", "absent.csv"]
    ResultsFolder(folder.path, [folder.path / "read.csv"], overwrite=True).discard(names, [treaty])
    assert set(contents(folder)) == {RECORD, "edited.csv", "read.csv", "other.csv"}


def test_the_record_names_no_source(folder, treaty):
    record = (folder.path / RECORD).read_text()
    assert not any(part in record for part in treaty.parts)


@pytest.mark.parametrize("way", ["itself", "symlink", "hardlink", "folder", "case", "accent"])
def test_a_file_that_is_read_is_never_written(tmp_path, way):
    (source := tmp_path / "f\u00e9u.xlsx").write_bytes(b"the broker's")
    target = {
        "itself": source,
        "folder": tmp_path / "link" / source.name,
        "case": tmp_path / "F\u00c9U.XLSX",
        "accent": tmp_path / "fe\u0301u.xlsx",
    }.get(way, tmp_path / "other.xlsx")
    if way == "folder":
        target.parent.symlink_to(tmp_path)
    elif way.endswith("link"):
        getattr(target, f"{way}_to")(source)
    results = ResultsFolder(target.parent, [source], overwrite=True)
    refusal("would_replace_input", results.write, {target.name: b"ours"}, [])
    refusal("would_replace_input", replacing(target, reads=[source]).__enter__)
    assert source.read_bytes() == b"the broker's"


@pytest.mark.parametrize(
    ("typed", "meant"), [("~/a", "home/a"), ("~", "home"), ("./~", "~"), ("~$a.xlsx", "~$a.xlsx")]
)
def test_a_second_expansion_changes_nothing(tmp_path, monkeypatch, typed, meant):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert expanded(typed) == expanded(typed).expanduser() == tmp_path / meant


def deny(path, *_, **__):
    raise PermissionError(errno.EACCES, "Permission denied", str(path))


@pytest.mark.parametrize(
    ("step", "cause"), [("touch", "folder cannot be written"), ("replace", "Permission denied")]
)
def test_a_failure_is_told_under_the_file_s_own_name(tmp_path, monkeypatch, step, cause):
    monkeypatch.setattr(Path, step, deny)
    with pytest.raises(PermissionError, match=rf"fit\.nc: .*{cause}") as caught:  # noqa: SIM117
        with replacing(tmp_path / "fit.nc") as partial:
            partial.write_text("")
    assert ".partial" not in str(caught.value)
    assert not list(tmp_path.iterdir())
