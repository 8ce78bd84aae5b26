"""The mathematics of the spline family, its knots and priors, and its route into the sampler."""
