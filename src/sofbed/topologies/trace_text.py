"""Parse the text of a bandwidth trace into rows of numbers, and recognise its format.

Cells are separated by spaces, tabs, commas or semicolons, and "#" starts a comment. A file may have
more columns than its format if a header shows which ones are the time and the rate.
"""

import csv
import re
from typing import NamedTuple

from sofbed import units
from sofbed.topologies.rows import at_line, refuse_spreadsheet_error, with_decimal_point
from sofbed.topologies.trace_formats import (
    RATE_TABLE,
    SUPPORTED_FORMATS,
    TRACE_FORMATS,
    Row,
    TraceFormat,
)

_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+.]?\d')
_NUMBER = re.compile(r"[-+.,\deE]*\d")
# Two or more words, with no comma beside the spaces between them.
_SPACE_SEPARATED = re.compile(r"\S*[^\s,](\s+[^\s,]\S*)+")
_TEXT_THEN_COMMA = re.compile(r"\D.*,")
_SPACES_BEFORE_BRACKET = re.compile(r" +(?=[(\[])")
_DELIMITER = re.compile("[,;\t]")
_TIME_COLUMN_NAME = re.compile(r"(?i)time|^(t|s|secs?|seconds)$")
_RATE_COLUMN_NAME = re.compile(r"(?i)rate|bandwidth|throughput|capacity|bps|bit/s|^bw$")


class TraceTable(NamedTuple):
    """The checked rows of a trace, and the format that they are in."""

    trace_format: TraceFormat
    rows: list[Row]


class _ColumnIndices(NamedTuple):
    """The places of the time and of the rate among a row's cells."""

    time: int
    rate: int


class _Layout(NamedTuple):
    """How to read the rows of one file."""

    trace_format: TraceFormat
    column_indices: _ColumnIndices | None  # None means all the cells, in their order


def parse_table(text: str) -> TraceTable:
    """Return a trace's rows and format.

    The last non-blank line above the first row of numbers is the header. Raise `LineError` for
    an invalid line, and `ValueError` if there are too few rows.
    """
    header = ""
    header_line_number = 0
    layout = None
    rows: list[Row] = []
    for line_number, line in enumerate(text.splitlines(), 1):
        with at_line(line_number):
            data = _without_comment(line)
            if layout is None and not _STARTS_WITH_NUMBER.match(data):
                if line.strip(",; \t"):
                    header = line
                    header_line_number = line_number
                continue
            cells = _split_cells(data)
            if not cells:
                continue
            if layout is None:
                with at_line(header_line_number):
                    layout = _detect_layout(header, cell_count=len(cells))
            row = _parse_row(cells, layout)
            layout.trace_format.check_row(row, rows[-1] if rows else None)
            rows.append(row)
    if layout is None or len(rows) < layout.trace_format.min_rows:
        raise ValueError(f"too few rows of numbers. A trace must be {SUPPORTED_FORMATS}")
    return TraceTable(layout.trace_format, rows)


def _without_comment(line: str) -> str:
    data, hash_sign, comment = line.partition("#")
    if hash_sign:
        refuse_spreadsheet_error(hash_sign + comment)
    return data


def _split_cells(line: str) -> list[str]:
    """Return a line's cells, without any empty ones at the end.

    A comma separates cells only if nothing else does. Otherwise it is a decimal comma.
    """
    if line.isdigit():  # a fast path for Mahimahi traces, which have millions of such lines
        return [line]
    line = line.strip()
    delimiter = _csv_delimiter(line)
    if delimiter:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif _SPACE_SEPARATED.fullmatch(line) and not _TEXT_THEN_COMMA.match(line):
        cells = line.replace('"', "").split()
    else:
        cells = line.split(",")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if delimiter == ";":
        return [with_decimal_point(cell) for cell in cells]
    return cells


def _csv_delimiter(line: str) -> str | None:
    """Return the delimiter, if the line has semicolons, tabs, or quoted cells between commas."""
    if ";" in line:
        return ";"
    if "\t" in line:
        return "\t"
    if '"' in line and '" ' not in line:
        return ","
    return None


def _detect_layout(header: str, cell_count: int) -> _Layout:
    """Return a file's format and the columns to read, and check the units in its header.

    `cell_count` is the number of cells in the first row. The header may be empty, or be only a
    title or a comment.
    """
    is_comment = "#" in header
    # "Time (s)" becomes "Time(s)", so that it stays one cell if spaces separate the cells.
    names = _split_cells(_SPACES_BEFORE_BRACKET.sub("", header.lstrip("# ")))
    has_name_for_each_cell = len(names) == cell_count
    if not is_comment and has_name_for_each_cell and cell_count == RATE_TABLE.column_count:
        first_cell, second_cell = names
        if _NUMBER.fullmatch(second_cell):  # so this is a row whose time is invalid
            raise ValueError(f'"{first_cell}" is neither a time nor the name of a column')

    column_indices = None
    if has_name_for_each_cell or (not is_comment and _DELIMITER.search(header)):
        column_indices = _find_columns(names)
    if column_indices:
        _check_units(f"{names[column_indices.time]} {names[column_indices.rate]}", RATE_TABLE)
        return _Layout(RATE_TABLE, column_indices)
    trace_format = _format_with(cell_count)
    _check_units(header, trace_format)
    return _Layout(trace_format, column_indices=None)


def _format_with(column_count: int) -> TraceFormat:
    for trace_format in TRACE_FORMATS:
        if trace_format.column_count == column_count:
            return trace_format
    return RATE_TABLE  # `_parse_row` then refuses the first row, and names its line


def _find_columns(names: list[str]) -> _ColumnIndices | None:
    time_columns = [index for index, name in enumerate(names) if _TIME_COLUMN_NAME.search(name)]
    rate_columns = [index for index, name in enumerate(names) if _RATE_COLUMN_NAME.search(name)]
    if len(time_columns) == 1 and len(rate_columns) == 1 and time_columns != rate_columns:
        return _ColumnIndices(time=time_columns[0], rate=rate_columns[0])
    return None


def _check_units(header: str, trace_format: TraceFormat) -> None:
    unit = trace_format.wrong_units.search(header)
    if unit:
        raise ValueError(
            f'the header says "{unit[0]}", but a trace must be {SUPPORTED_FORMATS}. '
            "Convert the file"
        )


def _parse_row(cells: list[str], layout: _Layout) -> Row:
    if layout.column_indices:
        cells = [cells[index] if index < len(cells) else "" for index in layout.column_indices]
    row = [units.parse_number(cell) for cell in cells]
    if len(row) != layout.trace_format.column_count:
        raise ValueError(
            f"this line has the wrong number of columns ({len(row)}). A trace must be "
            f"{SUPPORTED_FORMATS}, with every line in the same format"
        )
    if min(row) < 0:
        raise ValueError("a time or a rate must not be negative")
    return row
