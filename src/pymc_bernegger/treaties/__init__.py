"""Excess-of-loss treaties, on top of a fitted or a given curve.

`experience` turns a listing by year into next year's number of claims and a burning cost. `pricing`
combines that number, or a profile's premiums, with the curve to price the layers.
"""
