"""The PyMC model that `pm.sample` gets, whose likelihood is the compressed one."""

import pymc as pm
import pytensor.tensor as pt

from pymc_bernegger.inference.likelihood import INTEGRANDS, Likelihood
from pymc_bernegger.specification.graph import add_priors


def sampling_model(likelihood: Likelihood) -> pm.Model:
    """Build the model."""
    spec = likelihood.spec
    with pm.Model(coords=spec.coords) as model:
        values = add_priors(spec)
        for term, (x, weight, cell) in likelihood.terms().items():
            rows = {name: column[cell] for name, column in spec.regression.cells.items()}
            law = spec.unknowns.law(values, spec.regression.shifts(values, rows))
            pm.Potential(term, (weight * INTEGRANDS[term](law, pt.as_tensor(x))).sum())
    return model
