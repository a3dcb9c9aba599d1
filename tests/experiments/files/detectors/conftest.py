import itertools

import pytest


@pytest.fixture
def csv(save):
    """Writes a DataFrame to a file of its own."""
    numbers = itertools.count()

    def write(table, **options):
        return save(table.to_csv(index=False, **options), f"table-{next(numbers)}.csv")

    return write
