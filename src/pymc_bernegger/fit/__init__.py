"""Fits: diagnostics, information criteria, comparison and storage."""
