"""The command ``bernegger``, and its parser.

No library is imported until the flags have been read, so ``--help`` answers at once.
"""

import atexit
import gc
import io
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from pathlib import Path

from pymc_bernegger import __version__
from pymc_bernegger._base.files import expanded
from pymc_bernegger.quoting.cli.flags import DRAFT, INIT_READING, READING, add_flags

_MOST_JOBS = 64  # each is a process that holds about half a gigabyte
# The libraries make a million objects that live to the end. Looking through them for garbage, while
# they are imported and again at the exit, would take a tenth of a quote's time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _jobs(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MOST_JOBS):
        raise ArgumentTypeError(f"it must be a whole number from 1 to {_MOST_JOBS}")
    return int(text)


def _parser() -> ArgumentParser:
    parser = ArgumentParser("bernegger", description="Price reinsurance from a listing of claims.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(
        title="commands", dest="command", required=True, metavar="COMMAND"
    )

    def command(name: str, purpose: str) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        added.add_argument(
            "--overwrite",
            action="store_true",
            help="also replace results that were edited or are not this run's own; never an input",
        )
        return added

    example = command("example", "write a simulated workbook and its treaty.toml")
    example.add_argument("folder", type=expanded, metavar="DIR")
    init = command("init", "draft a treaty.toml from a workbook's sheets and headers")
    init.add_argument("workbook", type=expanded, help="an Excel workbook, or a CSV file of claims")
    init.add_argument("--output", type=expanded, default=Path(DRAFT), help="where to write it")
    for name in INIT_READING:
        init.add_argument(f"--{name}", **READING[name])
    quote = command("quote", "quote each submission, as a page and as a workbook")
    quote.add_argument("files", nargs="+", type=expanded, metavar="TOML")
    quote.add_argument(
        "--output", type=expanded, default=Path("output"), metavar="DIR", help="folder for results"
    )
    quote.add_argument("--jobs", type=_jobs, default=1, help="how many to quote at a time")
    add_flags(command("compare", "fit several families to claims, and rank them"))
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command ``bernegger``."""
    for stream in (sys.stdout, sys.stderr):
        # Windows redirects output in a code page, which lacks most of the world's letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    if argv is None:  # the process is the command's own
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    from pymc_bernegger.quoting.cli import commands

    commands.run(args)


if __name__ == "__main__":
    main()
