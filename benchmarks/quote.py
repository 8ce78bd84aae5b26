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
FURTHER, REPEATS, RISKS = 4, 3, 2000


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


def submissions():
    """Give one treaty twice: with its claims alone, and with their mpl, a profile and a market."""
    import numpy as np
    import pandas as pd

    import pymc_bernegger as bg

    rng, curve, years, threshold = np.random.default_rng(1), bg.SwissRe.curve(c=3.3), 10, 1e6
    mpl = (1.2e6 * 40 ** rng.beta(1, 2, RISKS)).round(-3)
    profile = pd.DataFrame({"mpl": mpl, "premium": 20 * mpl**0.5})
    a_year = 0.6 * profile["premium"] / (mpl * curve.mean()) * curve.sf(threshold / mpl)
    sizes = mpl.repeat(rng.poisson(years * a_year))
    shares = bg.SwissRe.curve(c=3.3, lower=threshold / sizes).rvs(random_state=rng)
    year = rng.integers(2027 - years, 2027, len(sizes))
    table = pd.DataFrame({"year": year, "loss": (sizes * shares).round(), "size": sizes})
    claims = {"amount": "loss", "year": "year", "threshold": threshold, "inflation": 0}
    terms = "3m xs 2m, AAD 1m, 4 @ 100%", "5m xs 5m, 2 @ 100%", "10m xs 10m, 1 @ 100%"
    plain = {
        "inception": "2027-01-01",
        "claims": claims | {"file": table.drop(columns="size")},
        "experience": {"reported": "final", "exposure": "level"},
        "loadings": {"sd": 0.15},
        "layers": [{"terms": each} for each in terms],
    }
    return plain, plain | {
        "claims": claims | {"file": table, "mpl": "size"},
        "profile": {"file": profile, "loss_ratio": 0.6},
        "market": {"curve": "swiss_re:3"},
    }


def whole_quote(submission, folder):
    """Give the seconds that a quote takes in this process, with its sensitivities and files."""
    import pymc_bernegger as bg

    start, quote = time.perf_counter(), bg.quote(submission)
    quote.to_html(Path(folder, "quote.html"))
    quote.to_excel(Path(folder, "quote.xlsx"))
    return time.perf_counter() - start


def with_a_profile():
    with tempfile.TemporaryDirectory() as folder:
        runs = [[whole_quote(each, folder) for each in submissions()] for _ in range(1 + REPEATS)]
    plain, full = map(statistics.median, zip(*runs[1:], strict=True))  # the first run compiles
    print(f"  the claims alone {plain:.2f} s, with an mpl, a profile and a market {full:.2f} s")
    yield at_most("a quote with an mpl, a profile and a market, against none", full / plain, 2, "x")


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
            [*COMMAND, "example", "again", "--overwrite"],
            [*COMMAND, "compare", "--overwrite"],
        )
        runs = [[measure(command, folder) for command in commands] for _ in range(REPEATS)]
    medians = (statistics.median(run[case][0] for run in runs) for case in range(len(commands)))
    imported, one, batch, helped, drafted, written, compared = medians
    print(f"  import {imported:.2f} s, one quote {one:.2f} s, {1 + FURTHER} quotes {batch:.2f} s")
    print(f"  example {written:.2f} s, compare {compared:.2f} s")
    further = (batch - one) / FURTHER
    yield at_most("--help, against importing PyMC", helped / imported, 0.2, "x")
    yield at_most("init, against importing PyMC", drafted / imported, 1, "x")
    yield at_most("the example's quote, cold, against importing PyMC", one / imported, 5, "x")
    yield at_most("each further treaty, against importing PyMC", further / imported, 2, "x")
    yield at_most("a batch of quotes: peak memory", max(run[2][1] for run in runs), 1, " GB")
    yield from with_a_profile()
