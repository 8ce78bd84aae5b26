"""Claims from CSV, Excel and Parquet files, as people save them."""

from pymc_bernegger.reading.table import read_claims, read_table

__all__ = ["read_claims", "read_table"]
