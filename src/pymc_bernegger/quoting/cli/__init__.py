"""The command ``bernegger``, whose entry is `main`.

- `commands` starts the command that `main` has parsed.
- `batch` quotes submissions.
- `compare` fits and ranks families. `flags` declares its flags, and `compare_inputs` reads them.
- `output` shows warnings and errors in terms of the flags, and tables as CSV files.
"""
