import itertools

import pytest

from harness.logs import lines


@pytest.fixture
def log(tmp_path, built):
    """log(record, ...) is a new file of records; bytes go in as they are."""
    numbers = itertools.count()

    def write(*records):
        path = tmp_path / f"audit.jsonl.{next(numbers)}"
        path.write_bytes(b"".join(one if isinstance(one, bytes) else lines(one) for one in records))
        return path

    return write
