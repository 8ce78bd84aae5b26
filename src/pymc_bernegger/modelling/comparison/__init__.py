"""Several fits of the same claims.

`batch` fits many models side by side, `ranking` compares the fits by cross-validation, and
`stacking` averages their predictions.
"""
