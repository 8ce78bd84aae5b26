"""The command ``bernegger``: its parser, and a function that starts each of its commands.

Each command imports its work when it is run. PyMC takes seconds to load, and neither ``--help``
nor ``init`` needs it.
"""

import glob
import io
import signal
import sys
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pymc_bernegger._base.display import printable
from pymc_bernegger._base.files import ResultsFolder, expanded, relative_path
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.quoting.cli.flags import READING, add_flags
from pymc_bernegger.quoting.cli.output import as_typed, reported

_MOST_JOBS = 64  # each is a process that holds about half a gigabyte
_DRAFT = "treaty.toml"  # the file that init writes, unless it is given another
_INIT_READING = ("sheet", "header", "decimal", "sep", "encoding")
_SIGNALLED = 128  # plus the signal's number is the status that shells give to a stopped command


class _Stopped(SystemExit):
    """Ctrl-C or SIGTERM. A sampler would take a `KeyboardInterrupt` as a wish for fewer draws."""

    def __init__(self, number: int) -> None:
        super().__init__(_SIGNALLED + number)
        self.number = number


@contextmanager
def _stopping_at_signals() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM end the command, once it has ended its workers and tidied up."""
    usual_hook = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        raise _Stopped(number)

    def stop_again(lost: Any) -> None:
        # Python drops an exception that is raised in a callback, and Numba's compiler makes many.
        if isinstance(lost.exc_value, _Stopped):
            threading.Timer(0.01, signal.raise_signal, [lost.exc_value.number]).start()
        else:
            usual_hook(lost)

    with ExitStack() as restore:
        for number in (signal.SIGINT, signal.SIGTERM):
            restore.callback(signal.signal, number, signal.signal(number, stop))
        restore.callback(setattr, sys, "unraisablehook", usual_hook)
        sys.unraisablehook = stop_again
        yield


def _jobs(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MOST_JOBS):
        raise ArgumentTypeError(f"it must be a whole number from 1 to {_MOST_JOBS}")
    return int(text)


def _files(patterns: Sequence[Path]) -> list[Path]:
    """List each file once. The shells of Windows leave it to the command to expand ``*.toml``."""
    files: dict[Path, Path] = {}
    for pattern in patterns:
        found = [pattern]
        if set(str(pattern)) & set("*?") and not pattern.exists():
            # As on Windows, a bracket is only a part of a name.
            matches = glob.glob(str(pattern).replace("[", "[[]"))  # noqa: PTH207
            if not (found := [expanded(f"./{x}" if x[0] == "~" else x) for x in sorted(matches)]):
                raise InputError("files", f"No file matches {pattern}.")
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def _example(args: Namespace) -> None:
    from pymc_bernegger.quoting.submission.example import write_example

    *_, submission = paths = write_example(args.folder, overwrite=args.overwrite)
    lines = [
        *(f"Saved {path}" for path in paths),
        f"Now run: bernegger quote {as_typed(submission)}",
    ]
    print(printable("\n".join(lines)))


def _init(args: Namespace) -> None:
    from pymc_bernegger.data.reading import Reading
    from pymc_bernegger.quoting.submission.draft import LEFT_OUT, draft
    from pymc_bernegger.quoting.submission.source import GUESS

    target = args.output / _DRAFT if args.output.is_dir() else args.output
    reading = Reading(**{name: getattr(args, name) for name in _INIT_READING})
    text = draft(args.workbook, relative_path(args.workbook, target.parent), reading)
    folder = ResultsFolder(target.parent, [args.workbook], args.overwrite)
    folder.write({target.name: text.encode()}, ["init", args.workbook])
    to_check = [line for line in text.split("\n") if GUESS in line or line.startswith(LEFT_OUT)]
    print(printable("\n  ".join([f"Saved {target}. Check these lines in it:", *to_check])))
    print(printable(f"Then remove the marks, and run: bernegger quote {as_typed(target)}"))


def _quote(args: Namespace) -> None:
    from pymc_bernegger.quoting.cli.batch import quote_files

    if not quote_files(_files(args.files), args.output, args.jobs, overwrite=args.overwrite):
        sys.exit(1)


def _compare(args: Namespace) -> None:
    from pymc_bernegger.quoting.cli import compare

    compare.run(args)


def _parser() -> ArgumentParser:
    parser = ArgumentParser("bernegger", description="Price reinsurance from a listing of claims.")
    parser.add_argument("--version", action="version", version=version("pymc-bernegger"))
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, run: object) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        added.set_defaults(run=run)
        added.add_argument(
            "--overwrite",
            action="store_true",
            help="also replace results that were edited or are not this run's own; never an input",
        )
        return added

    example = command("example", "write a simulated workbook and its treaty.toml", _example)
    example.add_argument("folder", type=expanded, metavar="DIR")
    init = command("init", "draft a treaty.toml from a workbook's sheets and headers", _init)
    init.add_argument("workbook", type=expanded, help="an Excel workbook, or a CSV file of claims")
    init.add_argument("--output", type=expanded, default=Path(_DRAFT), help="where to write it")
    for name in _INIT_READING:
        init.add_argument(f"--{name}", **READING[name])
    quote = command("quote", "quote each submission, as a page and as a workbook", _quote)
    quote.add_argument("files", nargs="+", type=expanded, metavar="TOML")
    quote.add_argument(
        "--output", type=expanded, default=Path("output"), metavar="DIR", help="folder for results"
    )
    quote.add_argument("--jobs", type=_jobs, default=1, help="how many to quote at a time")
    add_flags(command("compare", "fit several families to claims, and rank them", _compare))
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command ``bernegger``."""
    for stream in (sys.stdout, sys.stderr):
        # Windows redirects output in a code page, which lacks most of the world's letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    with (
        _stopping_at_signals(),
        reported([*vars(args), *(READING if args.run is _compare else ())]),
    ):
        args.run(args)


if __name__ == "__main__":
    main()
