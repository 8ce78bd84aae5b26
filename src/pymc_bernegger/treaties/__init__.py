"""Reinsurance layers: a profile's exposure, and a year under annual terms."""
