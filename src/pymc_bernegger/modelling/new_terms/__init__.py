"""The cost of claims under a new deductible and limit (Section 7 of the paper)."""
