"""The command `bernegger`."""

import errno
import io
import json
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.files import RECORD
from pymc_bernegger.quoting.cli import batch
from pymc_bernegger.quoting.cli.main import main

TREATY = """\
name = {name}
inception = 2025-01-01
[claims]
file = "{file}"
amount = "loss"
year = "year"
threshold = "1m"
inflation = 0
[experience]
reported = "final"
exposure = "level"
[model]
family = "pareto"
[[layers]]
terms = "3m xs 2m"
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_a_listing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bg.datasets.simulate_listing(80).data[["year", "loss"]].to_csv("large.csv", index=False)


def treaty(folder, stem, name, file="large.csv"):
    (path := folder / f"{stem}.toml").write_text(TREATY.format(name=json.dumps(name), file=file))
    return path


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir() if path.name != RECORD)


def refused(*arguments):
    """Give the message with which the command stops."""
    with pytest.raises(SystemExit, match=r"^Error: ") as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code


def stand_in():
    """Make a quote's stand-in, which a worker gets by value and which acts on the file's name."""
    run_outcome, columns = batch._Outcome, batch._COLUMNS

    def run(file):
        if file.stem == "killed":
            os.kill(os.getpid(), signal.SIGTERM)
        if file.stem.startswith("SIG"):
            os.kill(int(file.read_text()), getattr(signal, file.stem))
        if file.stem == "killed" or file.stem.startswith(("SIG", "slow")):
            time.sleep(600)
        row = {"treaty": file.stem, "layer": "1 xs 1", "caveats": 0} | dict.fromkeys(columns, 1.0)
        content = file.read_bytes()
        return run_outcome(pd.DataFrame([row]), file.stem, {".html": content, ".xlsx": content})

    return run


@pytest.fixture
def quoted(monkeypatch):
    """The files that are quoted in this process. Each one's results are copies of it."""
    files, run = [], stand_in()
    monkeypatch.setattr(batch, "_run", lambda file: files.append(file) or run(file))
    return files


@pytest.mark.usefixtures("stated_seeds")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_one_failure_does_not_stop_a_batch(tmp_path, capsys, jobs):
    files = [treaty(tmp_path, "a", "A", "absent.csv"), treaty(tmp_path, "b", "=1+1 \x1b[31m/../B")]
    with pytest.raises(SystemExit) as stopped:
        main(["quote", *map(str, files), "--output", "out", "--jobs", jobs])
    assert stopped.value.code == 1
    assert names_in("out") == ["1-1-31m-b.html", "1-1-31m-b.xlsx", "summary.csv"]
    out, errors = capsys.readouterr()
    assert "line 4, [claims] file: Cannot read" in errors
    assert "Traceback" not in errors
    assert "\x1b" not in out
    summary = pd.read_csv("out/summary.csv")
    assert summary["treaty"][1].startswith("'=1+1")
    assert summary["premium"][1] == pytest.approx(bg.quote(files[1]).table["premium"].item())
    assert "absent.csv" in summary["error"][0]
    assert list(summary["file"]) == ["a.toml", "b.toml"]
    for path in Path("out").iterdir():
        assert tmp_path.name.encode() not in path.read_bytes()


def test_the_summary_has_each_layer_s_figures_and_keeps_its_names_as_text(tmp_path, capsys):
    pd.DataFrame({"mpl": [4e6, 12e6], "premium": [3e6, 1e6]}).to_csv("risks.csv", index=False)
    Path("new.toml").write_text(
        'inception = 2027-01-01\ncurrency = "CHF"\n'
        '[profile]\nfile = "risks.csv"\nloss_ratio = 0.6\n[market]\ncurve = "swiss_re:3"\n'
        '[[layers]]\nname = "=First"\nterms = "3m xs 2m"\noffered = 412345\n'
        '[[layers]]\nterms = "5m xs 5m"\n'
    )
    files = ["new.toml", str(treaty(tmp_path, "b", "B"))]
    main(["quote", *files])
    summary = pd.read_csv("output/summary.csv")
    tables = pd.concat([bg.quote(file).table for file in files]).reset_index()
    figures = ["premium", "premium_rate", "burning_cost", "exposure_rate", "offered", "prob_loss"]
    pd.testing.assert_frame_equal(summary[["layer", *figures]], tables[["layer", *figures]])
    assert summary[figures].notna().any().all()
    texts = summary[["name", "currency"]].fillna("").to_numpy().tolist()
    assert texts == [["'=First", "CHF"], ["", "CHF"], ["", ""]]
    *_, first, _, last, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    premium, burning = (
        f"{float(f'{x:.3g}'):,.0f}" for x in (tables["premium"][0], tables["burning_cost"][2])
    )
    assert first == ["new", "=First", "CHF", premium, premium, premium, "412,345", "1"]
    assert last[-2:] == [burning, "0"]


def test_results_get_plain_and_distinct_names(tmp_path, quoted):
    names = ["Fire XL", "fire-xl", "../../x", "CON", "Summary", "...", "火災" * 90]
    files = [treaty(tmp_path, n, name) for n, name in enumerate(names)]
    stems = ("fire-xl", "fire-xl-2", "x", "con-2", "summary-2", "quote", "火災" * 25)
    # Each keeps its name when the order changes.
    for order in (files, files[::-1], files[1:2]):
        main(["quote", *map(str, order)])
        for stem, file in zip(stems, files, strict=True):
            assert Path(f"output/{stem}.html").read_bytes() == file.read_bytes()
    assert len(names_in("output")) == 2 * len(files) + 1


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
@pytest.mark.parametrize("reader", ["itself", "another", "an invalid one"])
def test_a_report_never_replaces_a_workbook_that_the_run_reads(tmp_path, quoted, flags, reader):
    Path("fire.xlsx").write_text("the broker's")
    files = [treaty(tmp_path, "a", "Fire", "fire.xlsx" if reader == "itself" else "large.csv")]
    if reader != "itself":
        files.append(treaty(tmp_path, "b", "B", "fire.xlsx"))
    if reader == "an invalid one":
        files[1].write_text(f"{files[1].read_text()}[[")
    for _ in range(2):
        main(["quote", *map(str, files), "--output", ".", *flags])
    assert Path("fire.xlsx").read_text() == "the broker's"
    assert [name for name in names_in(".") if "quote" in name] == [
        "fire-quote.html",
        "fire-quote.xlsx",
    ]


def test_the_summary_never_replaces_a_listing(tmp_path, quoted):
    listing = Path("large.csv").rename("summary.csv").read_bytes()
    files = [treaty(tmp_path, name, name, "summary.csv") for name in "ab"]
    main(["quote", *map(str, files), "--output", ".", "--overwrite"])
    assert Path("summary.csv").read_bytes() == listing
    assert list(pd.read_csv("summary-quote.csv")["treaty"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("edited", "second", "named"),
    [
        ("a.xlsx", "a.toml", "a.xlsx"),
        ("summary.csv", "a.toml b.toml", "summary.csv"),
        (None, "namesake.toml", "a.html"),
        (None, "b.toml c.toml", "summary.csv"),
    ],
)
def test_results_that_are_edited_or_another_s_are_kept(tmp_path, quoted, edited, second, named):
    for stem, name in {"a": "A", "b": "B", "c": "C", "namesake": "A"}.items():
        (path := treaty(tmp_path, stem, name)).write_text(f"{path.read_text()}# {stem}")
    main(["quote", "a.toml", "b.toml"])
    if edited:
        Path("output", edited).write_text("with my notes")
    before = Path("output", named).read_bytes()
    quoted.clear()
    message = refused("quote", *second.split())
    assert named in message
    assert "--overwrite" in message
    assert (quoted, Path("output", named).read_bytes()) == ([], before)
    main(["quote", *second.split(), "--overwrite"])
    assert Path("output", named).read_bytes() != before


def test_a_result_that_is_edited_during_the_fit_is_kept(tmp_path, monkeypatch, capsys):
    def run(file):
        Path("a.xlsx").write_text("with my notes")
        return stand_in()(file)

    monkeypatch.setattr(batch, "_run", run)
    with pytest.raises(SystemExit):
        main(["quote", str(treaty(tmp_path, "a", "A")), "--output", "."])
    assert "--overwrite" in capsys.readouterr().err
    assert Path("a.xlsx").read_text() == "with my notes"
    assert not Path("a.html").exists()


@pytest.mark.parametrize(
    ("step", "cause"),
    [("touch", "output: the folder cannot be written"), ("open", "a.xlsx: the file is open")],
)
def test_what_cannot_be_written_is_found_first(tmp_path, monkeypatch, quoted, step, cause):
    main(["quote", str(file := treaty(tmp_path, "a", "A"))])
    quoted.clear()
    usual = getattr(Path, step)

    def as_on_windows(path, *arguments, **options):
        if step == "touch" or path.name == "a.xlsx":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, step, as_on_windows)
    assert cause in refused("quote", file)
    assert not quoted


@pytest.mark.parametrize(
    "command", ["example .", "init large.csv", "example ~", "init large.csv --output=~/treaty.toml"]
)
def test_an_edited_submission_is_kept(tmp_path, monkeypatch, command):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    main(command.split())
    main(command.split())
    (tmp_path / "treaty.toml").write_text("mine")
    assert "--overwrite" in refused(*command.split())
    assert (tmp_path / "treaty.toml").read_text() == "mine"
    main([*command.split(), "--overwrite"])
    assert "[claims]" in (tmp_path / "treaty.toml").read_text()
    assert not (tmp_path / "~").exists()


def test_a_draft_never_replaces_its_workbook():
    before = Path("large.csv").read_bytes()
    assert "made from" in refused("init", "large.csv", "--output", "large.csv", "--overwrite")
    assert Path("large.csv").read_bytes() == before


def test_a_worker_that_is_killed_fails_only_its_treaty(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "_run", stand_in())
    stems = ["killed", "a", "killed", "b", "c"]
    for place in range(len(stems)):
        (tmp_path / str(place)).mkdir()
    files = [treaty(tmp_path / str(place), stem, stem) for place, stem in enumerate(stems)]
    with pytest.raises(SystemExit) as stopped:
        main(["quote", *map(str, files), "--jobs", "2"])
    assert stopped.value.code == 1
    errors = pd.read_csv("output/summary.csv").set_index("file")["error"].dropna()
    assert list(errors.index) == ["0/killed.toml", "2/killed.toml"]
    assert [name for name in names_in("output") if "html" in name] == ["a.html", "b.html", "c.html"]


@pytest.mark.skipif(sys.platform == "win32", reason="There, os.kill always kills.")
@pytest.mark.parametrize(("name", "jobs"), [("SIGINT", "1"), ("SIGTERM", "1"), ("SIGTERM", "2")])
def test_a_signal_ends_the_workers_and_nothing_more_is_written(tmp_path, monkeypatch, name, jobs):
    monkeypatch.setattr(batch, "_run", stand_in())
    (first := Path(f"{name}.toml")).write_text(str(os.getpid()))
    files = [first, *(treaty(tmp_path, stem, stem) for stem in ("slow", "later"))]
    before = set(multiprocessing.active_children())
    with pytest.raises(SystemExit) as stopped:
        main(["quote", *map(str, files), "--jobs", jobs])
    assert stopped.value.code == 128 + getattr(signal, name)
    assert set(multiprocessing.active_children()) <= before
    assert not Path("output").exists()


def test_a_signal_that_arrives_in_a_callback_is_not_lost(tmp_path, monkeypatch):
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def run(file):
        Interrupted()
        for _ in range(600):
            time.sleep(0.1)

    monkeypatch.setattr(batch, "_run", run)
    with pytest.raises(SystemExit) as stopped:
        main(["quote", str(treaty(tmp_path, "a", "A"))])
    assert stopped.value.code == 128 + signal.SIGINT


def test_letters_that_a_code_page_lacks_do_not_end_a_batch(tmp_path, monkeypatch, quoted):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    main(["quote", *(str(treaty(tmp_path, name, name)) for name in ("Łódź", "k\u0302"))])
    assert list(pd.read_csv("output/summary.csv")["treaty"]) == ["Łódź", "k\u0302"]
    sys.stdout.seek(0)
    assert "\\u0141ód\\u017a" in sys.stdout.read()


def test_a_pattern_that_the_shell_left_is_expanded(tmp_path, quoted):
    (folder := tmp_path / "2027 [draft]").mkdir()
    files = [treaty(folder, stem, stem) for stem in "ab"]
    main(["quote", str(folder / "*.toml"), str(files[0].relative_to(tmp_path))])
    assert quoted == files


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("init absent.xlsx", "absent.xlsx"),
        ("quote *.toml", "No file matches"),
        ("quote a.toml --output large.csv", "must be a folder"),
        ("quote a.toml --output large.csv/below", "must be a folder"),
        ("compare large.csv", "needs --amount"),
        ("compare --dataset danish", "danishuni"),
    ],
)
def test_bad_input_gives_a_plain_message(command, cause):
    assert cause in refused(*command.split())
