"""What the readers of files with rows share."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager


class LineError(ValueError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def at_line(number: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise LineError(number, error) from None


def refuse_error_value(text: str) -> None:
    """One like #N/A or #DIV/0! at the start would otherwise pass for a comment, or a name."""
    if found := re.match(r'#([¡¿]?[A-ZÀ-Þ/0]{3,}[!?]|N/?[ABDV])(?=$|[,;\s"])', text):
        raise ValueError(f'"{found[0]}" is a spreadsheet\'s error. Mend that cell')


def decimal_point(cell: str) -> str:
    """Where semicolons part the cells, a comma is the decimal mark."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}(\D.*)?", cell):
        raise ValueError(f'"{cell}" is ambiguous. Drop the thousands mark, or add a fourth decimal')
    return cell.replace(",", ".")
