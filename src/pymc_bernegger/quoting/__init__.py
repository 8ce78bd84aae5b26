"""From a broker's submission to a quote and its report, and the command ``bernegger``.

Start at `quote`, which calls the others in this order:

1. `submission` reads and checks a submission.
2. `pricing` fits and prices it, and `sensitivities` prices it again with one thing changed.
   `figures` makes the table by layer, and `as_if` the tables by claim and by year.
3. `report` says what was assumed and found, as a page and as a workbook.

`cli` is the command.
"""
