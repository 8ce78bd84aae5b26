"""The cost of claims under a new deductible and limit (Section 7 of the paper).

`expected_claims` gives that cost for each draw. `factors` compares such costs, in tables of
deductible credits and increased limit factors.
"""
