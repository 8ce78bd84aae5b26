"""A report as one HTML page and as a workbook, from the same `content`.

This package knows how things are shown, and nothing of treaties. `submission` says what goes in.
"""
