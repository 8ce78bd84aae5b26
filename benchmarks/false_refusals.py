"""Measure how often right input is refused or warned of, by the code of the message.

Run ``make false-refusals``, or choose modules of ``right_inputs`` with ``ARGS="tables years"``.
"""

import argparse
import importlib
import pkgutil
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
import right_inputs

from pymc_bernegger._base.messages import InputError, note_of

SUBJECTS = [module.name for module in pkgutil.iter_modules(right_inputs.__path__)]


def messages_of(case, rng):
    """Try one input, and give the code of each refusal and of each warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            case(rng)
            refused = []
        except InputError as error:
            refused = [cause.code or cause.argument for cause in error.causes]
    warned = [note_of(warning.message).code for warning in caught]
    return {("refused", code) for code in refused} | {("warned", code) for code in warned}


def measure(subject, runs=None):
    """Tabulate each message that the cases of a subject meet. A case with none has an empty row."""
    module = importlib.import_module(f"right_inputs.{subject}")
    runs, rows = runs or module.RUNS, []
    for name, case in module.CASES.items():
        seeds = ([zlib.crc32(name.encode()), run] for run in range(runs))
        met = Counter(x for seed in seeds for x in messages_of(case, np.random.default_rng(seed)))
        for (outcome, code), count in (met or {("", ""): 0}).items():
            rows.append((subject, name, outcome, code, count, runs))
    return pd.DataFrame(rows, columns=["subject", "case", "outcome", "code", "count", "runs"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", help=f"any of {', '.join(SUBJECTS)}")
    parser.add_argument("--runs", type=int, help="how often to try each case")
    arguments = parser.parse_args()
    for subject in arguments.subjects or SUBJECTS:
        print(measure(subject, arguments.runs).to_string(index=False), flush=True)
