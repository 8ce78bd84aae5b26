"""What a quote says, and its rendering as one HTML page and as a workbook.

- `assumptions` writes the quote's notes, and picks out the caveats among them.
- `sections` lays out the report, with the `pictures`, as the plain values of `blocks`.
- `page` and `workbook` render those blocks, and know nothing of treaties.
"""
