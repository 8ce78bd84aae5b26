"""The product beside plain PyMC, on the same model, priors and draws.

The plain route is `model.pymc`, nutpie, `pm.compute_log_likelihood` and `az.loo`. It needs about
9 GB of memory and a quarter of an hour on 2 cores.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from cases import N
from quote import quotes
from targets import at_least, at_most

CASES = Path(__file__).with_name("cases.py")
CONTINUOUS, RATING, SMALL = 60_000, 20_000, 4000
FIRST_RELEASE, LAST_RELEASE = "b7d6bef", "252abe7"


@contextmanager
def source_of(release):
    """Unpack a release, and give the folder from which its package is imported."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release, "src"], cwd=CASES.parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield f"{folder}/src"


def run(name, *arguments, folder, source=None):
    flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={folder}"
    command = [sys.executable, CASES, json.dumps([name, arguments])]
    env = {**os.environ, "PYTENSOR_FLAGS": flags}
    env |= {"PYTHONPATH": source} if source else {}
    done = subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    if "loo" in found:
        found["total"] = found["import"] + found["fit"] + found["loo"]
    if "ess" in found:
        found["ess/s"] = found["ess"] / found["fit"]
    shown = ", ".join(f"{k} {v:,.2f}".removesuffix(".00") for k, v in found.items())
    print(f"  {name}{list(arguments)}: {shown}", flush=True)
    return found


@cache
def cold(name, *arguments):
    """Measure in a fresh process with an empty compilation cache."""
    with tempfile.TemporaryDirectory() as folder:
        return run(name, *arguments, folder=folder)


def plain_total(kind):
    """Time the plain route. Its LOO is timed once, for the cheapest model with as many claims."""
    cheapest = cold("plain", "mbbefd")
    found = cheapest if kind == "mbbefd" else cold("plain", kind, N, False)
    return found["import"] + found["fit"] + cheapest["loo"]


def shared():
    for kind, target in (("mbbefd", 50), ("power_exp", 35)):
        ours, plain = cold("product", kind, N, True), plain_total(kind)
        second = ours["second fit"] + ours["second loo"]
        yield at_least(f"{kind}: fresh process", plain / ours["total"], target)
        yield at_least(f"{kind}: second data set", plain / second, 150)
        yield at_most(f"{kind}: peak memory", ours["peak"], 1, " GB")


def scaling():
    small = cold("product", "mbbefd")
    ratio = cold("product", "mbbefd", 10 * N)["total"] / small["total"]
    yield at_most("ten times the claims: time", ratio, 1.5, "x")
    yield at_most(
        "10 million claims: peak memory", cold("product", "mbbefd", 10**7)["peak"], 3, " GB"
    )


def terms():
    ours, same = cold("product", "terms", N, True), cold("product", "mbbefd", N, True)
    yield at_most("own terms: sampling time", ours["second fit"] / same["second fit"], 3, "x")
    yield at_least("own terms: LOO", cold("plain", "mbbefd")["loo"] / ours["loo"], 10)


def cells():
    ours = cold("product", "cells")
    yield at_least("20 rating cells", plain_total("cells") / ours["total"], 25)


def continuous():
    ours, hand = (
        cold("product", "continuous", CONTINUOUS),
        cold("by_hand", ("continuous",), CONTINUOUS),
    )
    plain = cold("plain", "continuous", CONTINUOUS, False)
    plain = plain["import"] + plain["fit"] + hand["loo"]  # the same array goes to ArviZ
    yield at_least("continuous covariate", plain / ours["total"], 10)
    yield at_least("continuous covariate, against by hand", hand["total"] / ours["total"], 10)
    yield at_most("continuous covariate: peak memory", ours["peak"], 1, " GB")
    ratio = cold("product", "continuous", 10 * CONTINUOUS)["total"] / ours["total"]
    yield at_most("continuous covariate: time for ten times the claims", ratio, 2, "x")


def formulas():
    ours, plain = cold("formulas", SMALL), cold("plain", "five terms", SMALL)
    hand = cold("by_hand", ("five terms", "other terms"), SMALL)
    yield at_least("five terms", plain["total"] / ours["total"], 2)
    yield at_least("five terms, against by hand", hand["total"] / ours["total"], 3)
    second = hand["second fit"] + hand["second loo"]
    yield at_least("a second formula, against by hand from cold", hand["total"] / ours["second"], 4)
    yield at_least("a second formula, against the second by hand", second / ours["second"], 4)


def rating():
    ours, hand = cold("rating", RATING), cold("lognormal_by_hand", RATING)
    plain = cold("plain", "lines", RATING, False)
    plain = plain["import"] + plain["fit"] + hand["loo"]  # the same array goes to ArviZ
    yield at_least(
        "smooths, against our log-normal's lines in plain PyMC", plain / ours["total"], 10
    )
    yield at_least("smooths, against PyMC's own log-normal", hand["total"] / ours["total"], 10)
    yield at_least("smooths: thousands of effective draws", ours["ess"] / 1000, 1)
    ratio = cold("rating", 10 * RATING)["total"] / ours["total"]
    yield at_most("smooths: time for ten times the claims", ratio, 8, "x")
    found = cold("search", RATING)
    ratio = found["search"] / (found["whole"] - found["search"])
    yield at_most("a log-normal regression's search, against its sampling", ratio, 0.2, "x")


def hierarchy():
    if not os.environ.get("BERNEGGER_DATA"):
        print("  The hierarchy is skipped, since BERNEGGER_DATA is not set.")
        return
    with source_of(FIRST_RELEASE) as source, tempfile.TemporaryDirectory() as folder:
        released = run("product", "fire", folder=folder, source=source)
    ratio = cold("product", "fire")["total"] / released["total"]
    yield at_most("hierarchical log-normal, against the first release", ratio, 1 / 3, "x")


def spline():
    ours, simple = cold("product", "spline"), cold("product", "mbbefd", N, True)
    yield at_most("spline, against the MBBEFD", ours["total"] / simple["total"], 3, "x")
    ours, simple = (cold("product", f"{name} on a book", 3000) for name in ("spline", "mbbefd"))
    yield at_most("the same where the mpl varies", ours["total"] / simple["total"], 2, "x")
    for case, slower, quicker, size, target in (
        ("spline, against the Pareto", "spline on a listing", "pareto on a listing", 120, 2),
        ("spline, against the MBBEFD", "spline on a book", "mbbefd on a book", 1100, 6),
        (
            "a market, against none",
            "spline with a market on a listing",
            "spline on a listing",
            120,
            1.5,
        ),
    ):
        ours, simple = (
            cold("product", kind, size, True)["second fit"] for kind in (slower, quicker)
        )
        yield at_most(f"{case}: {size:,} claims, once compiled", ours / simple, target, "x")
    yield at_most("the check, with own terms", cold("check", "terms")["check"], 2, " s")


def line_up():
    ours = cold("line_up")
    share = (ours["import"] + ours["fit"]) / cold("plain", "mbbefd")["total"]
    yield at_most("the paper's line-up, against one plain fit", share, 0.25, "x")


def pricing():
    yield at_most("fixed curve: compilations", cold("fixed_curve")["compilations"], 0, "")
    yield at_most(
        "100,000 risks by 1,000 draws: peak memory", cold("large_profile")["peak"], 1, " GB"
    )


def annual():
    from annual import annual  # imports the package, which this process otherwise does not

    yield from annual()


def script(*command):
    """Run a benchmark that prints its own ratios."""
    subprocess.run([sys.executable, CASES.with_name(command[0]), *command[1:]], check=True)
    return ()


def scores():
    return script("scores.py")


def reading():
    with source_of(LAST_RELEASE) as source:
        return script("reading.py", source) + script("development.py", "--speed")


def pooling():
    return script("pooling.py", "--speed")


PARTS = (
    shared,
    spline,
    continuous,
    formulas,
    rating,
    hierarchy,
    line_up,
    cells,
    scaling,
    terms,
    pricing,
    annual,
    scores,
    reading,
    pooling,
    quotes,
)


def main():
    parts = {f.__name__: f for f in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts), help="by default all")
    chosen = parser.parse_args().parts or parts
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print("Times are in seconds and memory in GB.")
    lines = [f"\n{'case':60}{'measured':>10}{'target':>12}"]
    try:
        for name in chosen:
            for case, measured, target, met in parts[name]():
                lines.append(f"{case:60}{measured:>10}{target:>12}  {'met' if met else 'MISSED'}")
    finally:  # a late failure keeps the earlier results
        print(*lines, sep="\n")


if __name__ == "__main__":
    main()
