"""Helpers for files with rows: line numbers in errors, and cells that a spreadsheet wrote."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager

# Such as #N/A, #REF! or #DIV/0!, and their translations, such as #NV or #WERT!.
_SPREADSHEET_ERROR = re.compile(r'#([¡¿]?[A-ZÀ-Þ/0]{3,}[!?]|N/?[ABDV])(?=$|[,;\s"])')
# Such as "1.200" or "1,200 kbps", where the mark may be decimal or may separate thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}(\D.*)?")


class LineError(ValueError):
    """An error on one line of a file. The caller adds the file's name."""

    def __init__(self, line: int, cause: object) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def at_line(number: int) -> Iterator[None]:
    """Turn a parsing error in the `with` block into a `LineError`, unless it is one already."""
    try:
        yield
    except LineError:
        raise
    except (ValueError, csv.Error) as error:
        raise LineError(number, error) from None


def refuse_spreadsheet_error(text: str) -> None:
    """Raise `ValueError` if the text starts with a spreadsheet's error value, such as #N/A.

    Without this check, such a value would be read as a comment or as a node's name.
    """
    match = _SPREADSHEET_ERROR.match(text)
    if match:
        raise ValueError(f'"{match[0]}" is a spreadsheet\'s error value. Fix that cell')


def with_decimal_point(cell: str) -> str:
    """Return a cell of a semicolon-separated file with its decimal comma replaced by a point."""
    if _AMBIGUOUS_NUMBER.fullmatch(cell):
        raise ValueError(
            f'"{cell}" is ambiguous. Remove the thousands separator, or add a fourth decimal place'
        )
    return cell.replace(",", ".")
