"""What a model is: unknowns, priors, predictors, its PyMC graph, and the laws that draws give."""
