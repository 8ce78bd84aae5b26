import pytest

from tests.data.tables.examples import sent


@pytest.fixture(params=["frame", "dict", "csv", "xlsx"])
def send(request, tmp_path):
    """Deliver a table in each of the ways that must mean the same."""
    return lambda table: sent(table, request.param, tmp_path)
