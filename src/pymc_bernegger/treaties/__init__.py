"""Reinsurance: the yearly number of claims, and the prices of layers."""
