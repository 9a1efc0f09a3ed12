"""Tables of numbers as spreadsheets and scripts save them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

# A spreadsheet's failed formula, such as #N/A or #DIV/0!, starts like a comment but is a cell.
_COMMENT = re.compile(r"%|#(?!(N/A|NV|[A-Z/0]+[!?])$)")


def read_rows(text: str, comments: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither empty nor a # comment."""
    delimiter = _delimiter(text)
    reader = csv.reader(
        (line.strip(" ") for line in text.split("\n")), delimiter=delimiter, skipinitialspace=True
    )
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (comments and _COMMENT.match(cells[0])):
            yield reader.line_num, cells


def _delimiter(text: str) -> str:
    """From the last rows of numbers, since a title may hold any punctuation."""
    lines = (line.strip(" ") for line in reversed(text.split("\n")))
    numeric = (line for line in lines if re.search(r"\d", line) and line[0] not in "#%")
    for line in itertools.islice(numeric, 2):  # the very last may be cut short
        for mark in ";\t|,":
            if mark in re.sub(r'"[^"]*"', "", line):
                return mark
    return " "


def parse_number(cell: str) -> complex | None:
    """A real or complex number as Python, MATLAB or a spreadsheet writes it, or None.

    >>> parse_number("0,5-2i"), parse_number("(1e-3+0j)"), parse_number("delay")
    ((0.5-2j), (0.001+0j), None)
    """
    text = re.sub(r"\*?(i|im)(?=\)?$)", "j", cell.lower().replace(" ", "").lstrip("'"))
    if text.startswith("(") and "j" not in text:
        return None  # a spreadsheet's negative number, or Python's positive one
    try:
        return complex(text.replace(",", ".").replace("+-", "-"))
    except ValueError:
        return None


def as_text(cell: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def to_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """None is an empty cell."""

    def cell(value: object) -> object:
        return as_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    csv.writer(text).writerows([header, *([cell(value) for value in row] for row in rows)])
    return text.getvalue().encode(errors="backslashreplace")
