"""What a quote says, and its rendering as one HTML page and as a workbook.

- `assumptions` writes the quote's notes, and picks out the caveats among them.
- `contents` lists the report's sections, which are in `first_screen`, `premium`, `as_if`,
  `experience` and `appendix`. They are made of the plain values of `blocks`, with the help of
  `exhibits`.
- `page` and `workbook` render those blocks, and know nothing of treaties. `writing` turns their
  values into text, for the page and for a terminal.
"""
