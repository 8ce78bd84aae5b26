"""What a layer pays in a year, under its aggregate deductible, aggregate limit and reinstatements.

Let Y be one claim's loss to the layer, and S the total of a year's values of Y. The number of
claims is Poisson or negative binomial, so S is a compound sum, and the layer pays
``min(max(S - D, 0), A)`` for an aggregate deductible D and an annual limit A. For each posterior
draw, the modules take these steps:

1. `exposed` finds the risks that can reach the layer. If they are many, `representatives` chooses a
   few weighted ones that have the same `features`.
2. `tabulation` finds how many of their claims exceed each value of Y, and `exceedance` holds that
   function as polynomials on `panels`.
3. `grid` chooses equal steps of the amount. `lattice` finds the distribution of S on them by the
   fast Fourier transform (FFT), and `compound` removes most of the steps' error.
4. `figures` applies the annual terms to that distribution, `quantiles` finds next year's quantiles,
   and `premium` what to charge. A charge for risk needs all of next year's `outcomes`, with their
   far `tail`. Each halves the step until its results settle.
5. `year` runs these steps, and reports any that fell short of its stated accuracy.

The tests hold every result against one long FFT that uses none of the devices here.
"""
