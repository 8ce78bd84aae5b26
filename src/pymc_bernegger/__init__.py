"""Bayesian exposure curves for lower-truncated, right-censored insurance claims."""
