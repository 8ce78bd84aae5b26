"""The product beside plain PyMC, on the same model, priors and draws.

The plain route is `model.pymc`, nutpie, `pm.compute_log_likelihood` and `az.loo`. It needs about
9 GB of memory and half an hour on 2 cores.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from cases import N

CASES = Path(__file__).with_name("cases.py")
CONTINUOUS = N // 8  # every row is summed at every gradient, in both routes


def run(name, *arguments, folder):
    flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={folder}"
    command = [sys.executable, CASES, json.dumps([name, arguments])]
    env = {**os.environ, "PYTENSOR_FLAGS": flags}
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


def at_least(case, measured, target):
    return case, f"{measured:,.1f}x", f">= {target}x", measured >= target


def at_most(case, measured, target, unit):
    return case, f"{measured:.3g}{unit}", f"<= {target:.3g}{unit}", measured <= target


def shared():
    for kind in ("mbbefd", "power_exp"):
        ours, plain = cold("product", kind, N, True), plain_total(kind)
        second = ours["second fit"] + ours["second loo"]
        yield at_least(f"{kind}: fresh process", plain / ours["total"], 25)
        yield at_least(f"{kind}: second data set", plain / second, 150)
        yield at_most(f"{kind}: peak memory", ours["peak"], 1, " GB")


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        print("  The same twice, the second time with the compilation cache on disk:")
        small, _ = (run("product", "mbbefd", folder=folder) for _ in range(2))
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
    yield at_least("20 rating cells", plain_total("cells") / ours["total"], 20)


def continuous():
    ours, plain = (cold(route, "continuous", CONTINUOUS) for route in ("product", "plain"))
    yield at_least("continuous covariate", plain["total"] / ours["total"], 1)
    yield at_most("continuous covariate: peak memory", ours["peak"], 1, " GB")
    times = cold("gradient")
    ratio = times[f"{10 * N:,}"] / times[f"{N // 10:,}"]
    yield at_most("continuous covariate: time a claim at 100 times the claims", ratio, 2, "x")


def line_up():
    ours = cold("line_up")
    share = (ours["import"] + ours["fit"]) / cold("plain", "mbbefd")["total"]
    yield at_most("default line-up, against one plain fit", share, 1 / 3, "x")


def pricing():
    yield at_most("fixed curve: compilations", cold("fixed_curve")["compilations"], 0, "")
    yield at_most(
        "100,000 risks by 1,000 draws: peak memory", cold("large_profile")["peak"], 1, " GB"
    )


def main():
    parts = {f.__name__: f for f in (shared, scaling, terms, line_up, pricing, continuous, cells)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts), help="by default all")
    chosen = parser.parse_args().parts or parts
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print("Times are in seconds and memory in GB.")
    rows = [row for name in chosen for row in parts[name]()]
    print(f"\n{'case':60}{'measured':>10}{'target':>12}")
    for case, measured, target, met in rows:
        print(f"{case:60}{measured:>10}{target:>12}  {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
