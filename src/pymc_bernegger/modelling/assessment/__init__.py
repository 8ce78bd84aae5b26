"""Whether a fit can be trusted: its convergence, LOO and WAIC, and the check of its prices."""
