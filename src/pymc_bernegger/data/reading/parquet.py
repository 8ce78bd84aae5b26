"""A Parquet file, as a table indexed by row number. Cells keep their types."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.reading.cells import check_size
from pymc_bernegger.data.reading.header import name_columns
from pymc_bernegger.data.tables.cells import TEXT
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.data.tables.headings import Header
from pymc_bernegger.data.tables.names import PADDING
from pymc_bernegger.data.tables.wanted import Wanted, names_of


def read_parquet(path: Path, wanted: Sequence[Wanted]) -> pd.DataFrame:
    """Read a Parquet file, with rows numbered from 1."""
    try:
        with path.open("rb") as stream:
            file = parquet.ParquetFile(stream)
            check_size(file.metadata.num_rows, file.metadata.num_columns)
            table = as_frame(file.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError("path", f"{path.name} is a damaged Parquet file: {error}") from None
    table = table.reset_index(drop=not any(table.index.names))
    table.columns = pd.Index(name_columns(Header.of([list(table.columns)]), wanted))
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    for name, column in table.items():
        if isinstance(column.dtype, pd.ArrowDtype):
            table[name] = column = pa.array(column.array).to_pandas().set_axis(table.index)
        if name in names_of(wanted) and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        kind = pd.api.types.infer_dtype(column)
        if kind == "string":
            table[name] = column.astype(TEXT).fillna("").str.strip(PADDING)
        elif kind == "decimal":
            table[name] = column.astype(float)
    return table
