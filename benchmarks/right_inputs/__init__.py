"""Simulated input that is right, and so should be neither refused nor warned of.

Each module has ``CASES``, which maps a description to a function of a random generator. The
function makes one input and passes it to the package. ``RUNS`` says how often each is tried.
"""
