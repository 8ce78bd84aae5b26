"""Exposure rating of per-risk excess-of-loss layers."""
