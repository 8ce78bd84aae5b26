"""Right levels of a formula, and groups that really are new."""

from functools import partial

import numpy as np
import pandas as pd
from babel import Locale

from pymc_bernegger.modelling.formula.design import Design

RUNS = 500
ENGLISH = Locale("en")
NAMES = {
    "countries": [name for code, name in ENGLISH.territories.items() if code.isalpha()],
    "cities": sorted({zone.split("/")[-1] for zone in ENGLISH.time_zones}),
    "zones": [f"Zone {number}" for number in range(1, 100)],
    "cedants": [f"Cedant {letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"],
    "classes": [
        f"Class {n}" for n in ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
    ],
    "regions": [
        f"{first}{second}".title()
        for first in ("", "north ", "south ")
        for second in ("east", "west", "central", "coast", "islands")
    ],
}


def fitted_and_new(names, rng):
    """Fit 2 to 40 groups, whose sizes follow Zipf's law, and then ask for one more."""
    new, *fitted = rng.choice(names, rng.integers(3, min(len(names), 41) + 1), replace=False)
    counts = np.ceil(10 ** rng.uniform(1, 2.5) / np.arange(1, len(fitted) + 1)).astype(int)
    data = pd.DataFrame({"group": np.repeat(fitted, counts)})
    design = Design.build("(1 | group)", data, np.ones(len(data)))
    design.codes(pd.DataFrame({"group": [new]}))


CASES = {subject: partial(fitted_and_new, names) for subject, names in NAMES.items()}
