"""How well a fit predicts claims that it has not seen: LOO, WAIC and K-fold cross-validation."""
