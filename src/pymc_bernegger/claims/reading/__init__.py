"""Claims from CSV, Excel and Parquet files, as people save them."""

from pymc_bernegger.claims.reading.table import read_claims, read_table

__all__ = ["read_claims", "read_table"]
