"""The command ``bernegger``, whose entry is `main`.

`batch` quotes submissions. `compare` fits and ranks families, from the flags that `compare_flags`
reads. `flags` reads the values that flags take, and `reporting` shows warnings and errors in terms
of those flags, and tables as CSV files.
"""
