from pymc_bernegger.data.reading import Reading, read_table
from pymc_bernegger.data.tables.wanted import Role, Wanted


def read_frame(source, columns, **options):
    """Read a table whose first column of money holds the amounts, and the others their terms."""
    roles = [Role.AMOUNT, *[Role.TERM] * (len(columns) - 1)]
    return read_table(source, list(map(Wanted, columns, roles)), Reading(**options)).frame
