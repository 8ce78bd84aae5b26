"""The old name of `compiled_likelihood`, until its users have moved."""

from pymc_bernegger.modelling.inference.compiled_likelihood import CompiledLikelihood

__all__ = ["CompiledLikelihood"]
