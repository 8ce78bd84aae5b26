"""The contracts as they are written, before any model is applied to them.

- `layer` holds a treaty's terms, which `slips` reads from a text such as "3m xs 2m".
- `cover` holds a policy's deductible and limit on the curve's scale, and `next_terms` says what
  they will be next year if the claims have been trended.
- `profile` holds a table of risks. `profile_rows` reads and checks its rows, and `bands` finds the
  size of one risk in each band. `band_text` reads bands that are written as text.

The package `risks` gives these their laws of loss.
"""
