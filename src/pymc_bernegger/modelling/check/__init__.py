"""The check of whether a fit gives back what its claims cost: a posterior predictive check.

The book is cut into cells: the whole of it, layers of the payments, and groups of rows. In each
cell the claims' actual cost is set against the cost that the fit expects, and against the range of
costs that books simulated from the fit have. See Gelman and others, *Bayesian Data Analysis*
(2013), chapter 6.

1. `cells` chooses the cells.
2. `costs` finds what a set of claims is expected to cost in narrow bins of the payment, and
   simulates it.
3. `simulation` adds those bins up into cells, and flags a cell whose cost is far off and unlikely.
4. `covariates` searches the many groups of a formula's covariates for one that is mispriced.
5. `checker` runs the simulations and keeps the standard one, and gives the user a `Check`.
"""

from pymc_bernegger.modelling.check.checker import PROB, Check, Checker

__all__ = ["PROB", "Check", "Checker"]
