"""Whether a fit can be trusted: diagnostics, LOO and WAIC."""
