"""Claims, premiums and profiles from CSV, Excel and Parquet files, as people save them.

`table.read_table` tells a file's format by its content. `delimited` or `workbooks` gives the
`cells` below its `header`, and those then pass the same checks as a table in memory. `listing`
builds claims on that, and `yearly` figures by year.
"""

from pymc_bernegger.data.reading.listing import read_claims, read_listing
from pymc_bernegger.data.reading.sheets import Sheet, hidden_sheets, read_sheets
from pymc_bernegger.data.reading.table import Reading, read_table
from pymc_bernegger.data.reading.yearly import by_year, is_by_year, read_premiums

__all__ = [
    "Reading",
    "Sheet",
    "by_year",
    "hidden_sheets",
    "is_by_year",
    "read_claims",
    "read_listing",
    "read_premiums",
    "read_sheets",
    "read_table",
]
