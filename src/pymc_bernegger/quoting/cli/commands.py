"""What each command does once its flags have been read, and how a signal or bad input stops it.

Each command imports its work when it is run. PyMC takes seconds to load, and ``init`` does not need
it.
"""

import gc
import glob
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pymc_bernegger._base.display import printable
from pymc_bernegger._base.files import ResultsFolder, expanded, relative_path
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.quoting.cli.flags import DRAFT, INIT_READING, READING
from pymc_bernegger.quoting.cli.output import as_typed, reported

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

    target = args.output / DRAFT if args.output.is_dir() else args.output
    reading = Reading(**{name: getattr(args, name) for name in INIT_READING})
    text = draft(args.workbook, relative_path(args.workbook, target.parent), reading)
    folder = ResultsFolder(target.parent, [args.workbook], args.overwrite)
    folder.write({target.name: text.encode()}, ["init", args.workbook])
    to_check = [line for line in text.split("\n") if GUESS in line or line.startswith(LEFT_OUT)]
    print(printable("\n  ".join([f"Saved {target}. Check these lines in it:", *to_check])))
    print(printable(f"Then remove the marks, and run: bernegger quote {as_typed(target)}"))


def _quote(args: Namespace) -> None:
    gc.disable()  # the imports make no garbage, and looking for it would add 7% to their time
    try:
        from pymc_bernegger.quoting.cli.batch import quote_files
    finally:
        gc.enable()
    if not quote_files(_files(args.files), args.output, args.jobs, overwrite=args.overwrite):
        sys.exit(1)


def _compare(args: Namespace) -> None:
    from pymc_bernegger.quoting.cli import compare

    compare.run(args)


_COMMANDS = {"example": _example, "init": _init, "quote": _quote, "compare": _compare}


def run(args: Namespace) -> None:
    """Run the command that `args` names."""
    flags = [*vars(args), *(READING if args.command == "compare" else ())]
    with _stopping_at_signals(), reported(flags):
        _COMMANDS[args.command](args)
