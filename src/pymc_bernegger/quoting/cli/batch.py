"""``bernegger quote``: one or many submissions, each to its page and its workbook.

Only the main process writes, so that nothing more is written once it has been stopped.
"""

import gc
import os
import re
import signal
import sys
import unicodedata
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from loky import ProcessPoolExecutor

from pymc_bernegger._base.display import money, printable
from pymc_bernegger._base.files import ResultsFolder
from pymc_bernegger._base.messages import refusing_together, spelt
from pymc_bernegger.quoting.cli.output import BAD_INPUT, as_csv, as_flag, explained
from pymc_bernegger.quoting.quote import files_of, quote
from pymc_bernegger.quoting.report.blocks import estimate
from pymc_bernegger.quoting.submission.source import Submission, paths_named

_SUFFIXES = (".html", ".xlsx")
_SUMMARY = "summary"
_LONGEST_NAME = 50  # characters, which even at four bytes each fit any file system
_OBJECTS_BETWEEN_SWEEPS = 100_000  # in place of 2,000, which costs a few megabytes
_DEVICES = re.compile(r"con|prn|aux|nul|(?:com|lpt)\d")  # which Windows keeps for itself
_COLUMNS = [
    "premium",
    "premium_rate",
    "premium_on_line",
    "reinstatement_premium",
    "expected_loss",
    "expected_loss_lower",
    "expected_loss_upper",
    "burning_cost",
    "exposure_rate",
    "offered",
    "offered_rate",
    "offered_over_premium",
    "loss_ratio",
    "margin",
    "prob_loss",
]
# Those of the columns that a terminal has room for.
_HEADINGS = {
    "premium": "Premium",
    "expected_loss": "Expected loss",
    "burning_cost": "Burning cost",
    "exposure_rate": "Exposure rate",
}


class _Outcome(NamedTuple):
    """A treaty's rows of the summary, what to print, and its files by their suffixes."""

    rows: pd.DataFrame
    text: str
    contents: Mapping[str, bytes]

    @property
    def failed(self) -> bool:
        return not self.contents


def _plain_name(file: Path) -> str:
    """Give a treaty's name in letters and digits."""
    name = file.stem
    with suppress(*BAD_INPUT):  # its quote will say what is wrong
        name = Submission.load(file).name
    plain = re.sub(r"[\W_]+", "-", unicodedata.normalize("NFKC", name).casefold())
    return plain.strip("-")[:_LONGEST_NAME].strip("-") or "quote"


def _free_stem(name: str, suffixes: Sequence[str], folder: ResultsFolder, taken: set[str]) -> str:
    """Take the first form of a name that no other result has, and no file that the run reads."""

    def is_read(stem: str) -> bool:
        return any(folder.is_read(stem + suffix) for suffix in suffixes)

    name = f"{name}-quote" if is_read(name) else name
    stems = (name if number == 1 else f"{name}-{number}" for number in count(1))
    stem = next(x for x in stems if not (x in taken or _DEVICES.fullmatch(x) or is_read(x)))
    taken.add(stem)
    return stem


def _stems(files: Sequence[Path], folder: ResultsFolder) -> dict[Path, str]:
    """Name each treaty's results after it, and no two alike."""
    names = {file: _plain_name(file) for file in files}
    stems, taken = {}, {_SUMMARY}
    # Of two treaties with one name, each keeps the number that it had, in whatever order they come.
    for file, name in names.items():
        for earlier in map(Path, folder.made_from([file])):
            if file not in stems and re.fullmatch(rf"{name}(-quote)?(-\d+)?", earlier.stem):
                stems[file] = _free_stem(earlier.stem, _SUFFIXES, folder, taken)
    return {
        file: stems.get(file) or _free_stem(name, _SUFFIXES, folder, taken)
        for file, name in names.items()
    }


def _failed(file: Path, error: BaseException) -> _Outcome:
    if isinstance(error, BrokenExecutor):
        text = "Its process was ended, perhaps for lack of memory. Try it with fewer --jobs."
    elif isinstance(error, BAD_INPUT):
        text = spelt(explained(error), lambda option: as_flag(["overwrite"], option))
    else:
        text = f"An unexpected {type(error).__name__}, which is a fault to report: {error}"
    return _Outcome(pd.DataFrame({"error": [text]}), f"Error in {file}: {text}", {})


def _spare_the_collector() -> None:
    """PyTensor and Numba hold millions of objects, and each sweep for garbage would visit them."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)


def _start_worker() -> None:
    # Ctrl-C reaches every process of the command, and the main one ends the others.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _spare_the_collector()


def _run(file: Path) -> _Outcome:
    try:
        result = quote(file)
        contents = files_of(result)
    except Exception as error:  # one treaty must not stop the others
        return _failed(file, error)
    rows = result.table.filter(["name", *_COLUMNS]).reset_index()
    rows = rows.assign(treaty=result.name, currency=result.currency, caveats=len(result.caveats))
    return _Outcome(rows, repr(result), contents)


def _progress(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _in_turn(files: Sequence[Path]) -> Generator[tuple[Path, _Outcome], None, None]:
    _spare_the_collector()
    for place, file in enumerate(files, 1):
        _progress(f"Quoting {file} ({place} of {len(files)})")
        yield file, _run(file)


class _Worker:
    """One process in a pool of its own, since the death of a process fails all of its pool."""

    def __init__(self) -> None:
        self._pool = ProcessPoolExecutor(1, initializer=_start_worker)

    def start(self, file: Path) -> Future[_Outcome]:
        try:
            return self._pool.submit(_run, file)
        except BrokenExecutor:
            self.end()
            self._pool = ProcessPoolExecutor(1, initializer=_start_worker)
            return self._pool.submit(_run, file)

    def end(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _at_once(files: Sequence[Path], jobs: int) -> Generator[tuple[Path, _Outcome], None, None]:
    _progress(f"Quoting {len(files)} treaties, {jobs} at a time")
    workers, waiting, finished = [_Worker() for _ in range(jobs)], deque(files), count(1)
    idle, running = list(workers), dict[Future[_Outcome], tuple[_Worker, Path]]()
    try:
        while waiting or running:
            while waiting and idle:
                worker, file = idle.pop(), waiting.popleft()
                running[worker.start(file)] = worker, file
            # On Windows, Ctrl-C does not end a wait that has no limit.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                worker, file = running.pop(future)
                idle.append(worker)
                _progress(f"Finished {next(finished)} of {len(files)}")
                error = future.exception()
                yield file, _failed(file, error) if error else future.result()
    finally:
        for worker in workers:
            worker.end()


def _saved(file: Path, outcome: _Outcome, stem: str, folder: ResultsFolder) -> _Outcome:
    """Write a treaty's files, which fails it if somebody has changed or opened them meanwhile."""
    try:
        paths = folder.write({stem + k: content for k, content in outcome.contents.items()}, [file])
    except BAD_INPUT as error:
        return _failed(file, error)
    return outcome._replace(text="\n".join([outcome.text, *(f"Saved {path}" for path in paths)]))


def _summary(outcomes: Mapping[Path, _Outcome], folder: ResultsFolder) -> pd.DataFrame:
    """Put all the rows in one table, which may be sent on and so names none of our folders."""
    places = [*outcomes, *folder.reads, folder.path]
    parents = {
        str(parent)
        for path in places
        for whole in (path.absolute(), path.resolve(), path)
        for parent in (whole, *whole.parents)
        if parent.name
    }
    folders = "|".join(re.escape(x + os.sep) for x in sorted(parents, key=len, reverse=True))
    levels = zip(*(file.resolve().parent.parts for file in outcomes), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    # Files of one name are told apart by their own folders.
    rows = [
        outcome.rows.assign(file="/".join(file.resolve().parts[shared:][-2:]))
        for file, outcome in outcomes.items()
    ]
    summary = pd.concat(rows, ignore_index=True).reindex(
        columns=["treaty", "layer", "name", "currency", *_COLUMNS, "caveats", "file", "error"]
    )
    summary["error"] = summary["error"].map(
        lambda text: " ".join(re.sub(folders, "", text).split()), na_action="ignore"
    )
    return summary


def _shown(summary: pd.DataFrame) -> str:
    """Write the summary's main columns, but none that is empty."""

    def rounded(amount: float) -> str:
        return money(round(amount, estimate(amount).decimals or 0))

    failed, names = summary["error"].notna(), summary["name"].astype(object).fillna("")
    columns = {
        "Treaty": summary["treaty"].astype(object).mask(failed, summary["file"]),
        "Layer": names.where(names != "", summary["layer"]).mask(failed, "failed"),
        "Currency": summary["currency"].astype(object).fillna(""),
        **{heading: summary[name].map(rounded) for name, heading in _HEADINGS.items()},
        "Offer": summary["offered"].map(money),
        "Caveats": summary["caveats"].map(money),
    }
    table = pd.DataFrame(columns)
    return table.loc[:, (table != "").any()].to_string(index=False)


def quote_files(files: Sequence[Path], output: Path, jobs: int, *, overwrite: bool) -> bool:
    """Quote each file, sum them all up in one table, and say whether all succeeded."""
    folder = ResultsFolder(output, set(files).union(*map(paths_named, files)), overwrite)
    stems = _stems(files, folder)
    summary_name = f"{_free_stem(_SUMMARY, ['.csv'], folder, set())}.csv"
    with refusing_together():
        for file, stem in stems.items():
            folder.check([stem + suffix for suffix in _SUFFIXES], [file])
        if len(files) > 1:
            folder.check([summary_name], files)

    jobs, outcomes = min(jobs, len(files)), {}
    with closing(_in_turn(files) if jobs == 1 else _at_once(files, jobs)) as quoted:
        for file, outcome in quoted:
            outcome = outcome if outcome.failed else _saved(file, outcome, stems[file], folder)
            stream = sys.stderr if outcome.failed else sys.stdout
            print(printable(outcome.text), end="\n\n", file=stream, flush=True)
            outcomes[file] = outcome
    if len(files) > 1:
        summary = _summary({file: outcomes[file] for file in files}, folder)
        (path,) = folder.write({summary_name: as_csv(summary.set_index("treaty"))}, files)
        print(printable(f"{_shown(summary)}\nSaved {path}"))
    return not any(outcome.failed for outcome in outcomes.values())
