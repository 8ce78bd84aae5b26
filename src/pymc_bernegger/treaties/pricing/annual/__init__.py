"""What a layer pays in a year, under its aggregate deductible, aggregate limit and reinstatements.

Let Y be one claim's loss to the layer, and S the total of a year's values of Y. The number of
claims is Poisson or negative binomial, so S is a compound sum, and the layer pays
``min(max(S - D, 0), A)`` for an aggregate deductible D and an annual limit A. For each posterior
draw, the modules take these steps:

1. `tabulation` finds the risks that can reach the layer, and how many of their claims exceed each
   value of Y. If the risks are many, `representatives` first chooses a few weighted ones.
2. `exceedance` holds that number of claims as polynomials in Y.
3. `lattice` chooses equal steps of the amount, and finds the distribution of S on them by the fast
   Fourier transform (FFT). `compound` removes most of the steps' error.
4. `moments` applies the annual terms to that distribution, `quantiles` finds next year's quantiles,
   and `premium` what to charge. A charge for risk needs all of next year's `outcomes`, far into
   their tail. Each of these halves the step until its results settle.
5. `year` runs steps 3 and 4, and reports any result that fell short of its stated accuracy.

The tests hold every result against one long FFT that uses none of the devices here.
"""
