"""The cost of claims under a new deductible and limit (Section 7 of the paper).

`new_terms` reads those terms, and `expected_claims` gives their cost for each draw. `factors`
compares such costs, in tables of deductible credits and increased limit factors.
"""
