"""Claims and other tables, from files or from memory, read and checked.

`reading` turns a file into cells, `tables` finds the data among any table's cells, and `claims`
makes `Claims` of those. `simulated` and `real` have the sets behind ``bg.datasets``.
"""
