"""From the text of a formula to the arrays that describe a table's rows.

1. `syntax` parses the text into fixed terms, smooths and group terms, and runs no code from it.
2. `values` reads each factor from the data, as numbers or as levels. `spelling` finds the levels
   that may be one, spelt in two ways.
3. `fixed` encodes the terms that have coefficients, and `varying` the smooths and the groups.
4. `design` holds both as a `Design`, which reads new data in the same way.

`specification.predictor` then gives each term its prior, and shifts a coordinate of the family by
their sum.

A new function of a column, as ``log(x)`` is, needs one entry in `syntax._FUNCTIONS`. A new kind of
term with effects of its own is recognised in `syntax.parse`, gets a class in `varying`, and is
built in `Design`. Its prior, the PyMC model and the sampler follow from that class.
"""
