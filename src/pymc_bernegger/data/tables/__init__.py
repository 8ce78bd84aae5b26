"""The checks that any table passes, whether it holds claims, premiums or a profile.

A caller lists the columns that it needs (`wanted`). `checked.check` then joins a header of two rows
(`headings`), sets aside notes (`clutter`) and `totals`, and reads the `numbers`. `meaning.settle`
finds the `units` of the money, and refuses several `currencies` or a term that is not used. Bad
rows are reported through `problems`.

Beneath those, `names` finds a column by its name, `columns` and `cells` give its values, `dates`
reads times, `unit_phrases` knows words such as "in thousands", and `copies` finds repeated rows.
"""
