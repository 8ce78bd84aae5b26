"""The PyMC model that is sampled, whose likelihood is the compressed one."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_bernegger.inference.compression import Measure
from pymc_bernegger.inference.likelihood import INTEGRANDS, Likelihood
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.graph import add_priors


def sampling_data(spec: Specification, likelihood: Likelihood) -> dict[str, np.ndarray]:
    """Collect all that `sampling_model` knows of the claims."""
    data = {**spec.regression.cells, **spec.regression.scales}
    for term, measure in likelihood.terms().items():
        data |= {f"{term}_{field}": column for field, column in measure._asdict().items()}
    return data


def sampling_model(spec: Specification, data: dict[str, np.ndarray]) -> pm.Model:
    """Build the model whose likelihood is the sums. Its data can be swapped after compiling."""
    with pm.Model(coords=spec.coords) as model:
        shared: dict[str, Any] = {name: pm.Data(name, array) for name, array in data.items()}
        values = add_priors(spec, shared)
        shifts = spec.regression.shifts(values, shared)
        for term, integrand in INTEGRANDS.items():
            x, weight, cell = (shared[f"{term}_{field}"] for field in Measure._fields)
            law = spec.unknowns.law(values, {k: v[cell] for k, v in shifts.items()})
            if term != "nil" or law.q0 is not None:
                pm.Potential(term, (weight * integrand(law, x)).sum())
    return model
