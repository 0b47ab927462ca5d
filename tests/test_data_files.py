"""Named columns of data files."""

from gmpy2 import mpq

from ahgm._files.data_file import read_columns
from ahgm._files.reading import Reading
from ahgm._files.source import Source


def columns(text, names, as_text=(), **options):
    source = Source("data", text if isinstance(text, bytes) else text.encode())
    return read_columns(source, Reading(**options), names, as_text).columns


def test_numbers_are_exact_and_text_stays_text():
    found = columns("y,dose,arm,site\n1,0.1,a,01\n0,2,b,02", ["dose", "arm", "site"], ["site"])
    assert found == {"dose": [mpq(1, 10), 2], "arm": ["a", "b"], "site": ["01", "02"]}
