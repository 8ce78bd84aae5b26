"""The time and memory of whole quotes, with sensitivities and files, beside PyMC's import."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from targets import at_most

COMMAND = [sys.executable, "-m", "pymc_bernegger.quoting.cli.main"]
FURTHER, REPEATS = 4, 3


def measure(command, folder):
    """Run a fresh process with empty caches of compiled code; give its seconds and gigabytes."""
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        start = time.perf_counter()
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        process = subprocess.Popen(command, cwd=folder, env=env, **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            raise SystemExit(f"{command} failed.")
        return time.perf_counter() - start, usage.ru_maxrss / 1e6


def quotes():
    """Yield each case, what was measured, its target, and whether that is met."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*COMMAND, "example", folder], check=True, capture_output=True)
        text, others = Path(folder, "treaty.toml").read_text(), []
        for seed in range(2, 2 + FURTHER):
            others.append(path := Path(folder, f"{seed}.toml"))
            path.write_text(text.replace("seed = 1", f"seed = {seed}"))
        commands = (
            [sys.executable, "-c", "import pymc"],
            [*COMMAND, "quote", "treaty.toml"],
            [*COMMAND, "quote", "treaty.toml", *others],
            [*COMMAND, "--help"],
            [*COMMAND, "init", "submission.xlsx", "--output", "draft.toml", "--overwrite"],
        )
        runs = [[measure(command, folder) for command in commands] for _ in range(REPEATS)]
    medians = (statistics.median(run[case][0] for run in runs) for case in range(len(commands)))
    imported, one, batch, helped, drafted = medians
    print(f"  import {imported:.2f} s, one quote {one:.2f} s, {1 + FURTHER} quotes {batch:.2f} s")
    further = (batch - one) / FURTHER
    yield at_most("--help, against importing PyMC", helped / imported, 0.2, "x")
    yield at_most("init, against importing PyMC", drafted / imported, 1, "x")
    yield at_most("the example's quote, cold, against importing PyMC", one / imported, 5, "x")
    yield at_most("each further treaty, against importing PyMC", further / imported, 2, "x")
    yield at_most("a batch of quotes: peak memory", max(run[2][1] for run in runs), 1, " GB")
