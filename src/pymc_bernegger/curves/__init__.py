"""What every family shares: the mathematics of censoring, and the NumPy and PyMC faces."""
