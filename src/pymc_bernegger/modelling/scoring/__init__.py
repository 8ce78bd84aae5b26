"""The old name of `cross_validation`, until its users have moved."""
