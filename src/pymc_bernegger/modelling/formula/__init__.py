"""From the text of a formula to a design matrix and the indices of its groups.

1. `syntax` parses the text into fixed terms and group terms, and runs no code from it.
2. `values` reads each factor from the data, as numbers or as levels. `spelling` finds the levels
   that may be one, spelt in two ways.
3. `design` encodes the terms as a `Design`, which reads new data in the same way.

`specification.regression` then gives the columns and groups their priors, and shifts a coordinate
of the family by their sum.

A new function of a column, as ``log(x)`` is, needs one entry in `syntax._FUNCTIONS`. A new kind of
term is recognised in `syntax.parse`, and gets its columns in `Design`. If it brings only fixed
columns, that is all. If it has a prior of its own, as ``(1 | group)`` has, it also needs `Effects`
in `specification.regression.Predictor`, and its share of the sampler's predictor in
`inference.compiled_likelihood`.
"""
