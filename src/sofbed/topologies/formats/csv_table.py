"""Read a table with one link on each row, as a spreadsheet or a script saves it.

Cells are separated by commas, semicolons or tabs. A title and a header are both optional.
"""

import csv
import io
import re
from typing import NamedTuple

from sofbed.topologies.builder import PARAMETER_PARSERS, NetworkBuilder
from sofbed.topologies.rows import LineError, at_line, refuse_spreadsheet_error, with_decimal_point

# What a header may call the columns of a link's two ends. This module calls them "a" and "b".
_END_COLUMN_NAMES = [
    ("a", "b"),
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("u", "v"),
    ("node1", "node2"),
    ("node_a", "node_b"),
    ("source", "destination"),
]
_KNOWN_COLUMNS = ("a", "b", *PARAMETER_PARSERS)
_COLUMNS_WITHOUT_HEADER = ["a", "b", "cost"]

_TWO_CELLS = re.compile(r"\w.*[,;\t].*\w")
_QUOTED_TEXT = re.compile(r'"[^"]*"')
_COMMENT_START = re.compile(r"#(\s|$)")  # a cell such as "#1" is a node's name
_NUMBER_START = re.compile(r"[-+.]?\d")
_MAX_TITLE_CHARS_IN_NOTE = 60


class _Row(NamedTuple):
    line_number: int
    cells: list[str]


def read(text: str) -> NetworkBuilder:
    """Return the nodes and links of a table. A row with only its first end adds just that node."""
    builder = NetworkBuilder()
    delimiter = _detect_delimiter(text)
    rows = _split_rows(text, delimiter)
    if not rows:
        return builder

    first_line_number = rows[0].line_number
    title = "".join(text.splitlines()[: first_line_number - 1]).strip(",;\t ")
    if title:
        builder.notes.append(
            f"the text above line {first_line_number} is ignored as a title: "
            f"{title[:_MAX_TITLE_CHARS_IN_NOTE]}"
        )

    with at_line(first_line_number):
        columns = _header_columns(rows)
    if columns:
        del rows[0]
        ignored_columns = [name for name in columns if name and name not in _KNOWN_COLUMNS]
        if ignored_columns:
            builder.notes.append(f"columns that are ignored: {', '.join(ignored_columns)}")
    else:
        columns = _COLUMNS_WITHOUT_HEADER
        builder.notes.append("no header was recognised, so the first row is read as a link")

    for row in rows:
        with at_line(row.line_number):
            _add_row(builder, columns, row.cells, has_decimal_commas=delimiter == ";")
    if not builder.links:
        raise ValueError("the table has no links. Separate its cells by commas, semicolons or tabs")

    linked_nodes = {end for link in builder.links for end in (link.a, link.b)}
    isolated_nodes = [str(node) for node in builder.labels if node not in linked_nodes]
    builder.add_note("rows are read as nodes without links", isolated_nodes)
    return builder


def _detect_delimiter(text: str) -> str:
    """Return the delimiter of the first line that has two cells."""
    for line in text.splitlines():
        if _TWO_CELLS.search(line):
            unquoted_text = _QUOTED_TEXT.sub("", line)
            if "\t" in unquoted_text:
                return "\t"
            return ";" if ";" in unquoted_text else ","
    return ","


def _split_rows(text: str, delimiter: str) -> list[_Row]:
    """Return the table's rows, without blank rows and comments.

    The table starts at the first row that has two cells. Anything above that is a title.
    """
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: list[_Row] = []
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            filled_cell_count = len(cells) - cells.count("")
            required_cell_count = 1 if rows else 2
            if filled_cell_count >= required_cell_count and not _COMMENT_START.match(cells[0]):
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise LineError(reader.line_num, error) from None
    return rows


def _header_columns(rows: list[_Row]) -> list[str] | None:
    """Return this module's names for the columns, or None if the first row is not a header."""
    names = [cell.lower().replace(" ", "_") for cell in rows[0].cells]
    end_names = [(a, b) for a, b in _END_COLUMN_NAMES if a in names and b in names]
    if not end_names or any(_NUMBER_START.match(name) for name in names):
        return None
    if _starts_with_link_between_single_letters(rows):
        return None

    a_name, b_name = end_names[0]
    standard_names = {a_name: "a", b_name: "b"}
    if "cost" not in names:
        standard_names["weight"] = "cost"
    columns = [standard_names.get(name, name) for name in names]
    for name in _KNOWN_COLUMNS:
        if columns.count(name) > 1:
            raise ValueError(f'two columns give "{name}". Remove or rename one of them')
    return columns


def _starts_with_link_between_single_letters(rows: list[_Row]) -> bool:
    """Return whether a first row such as "a,b" is a link between the nodes a and b.

    It is if a later row uses one of those names too. But if a later row repeats the whole first
    row, that one is the link, and the first is a header.
    """
    first_cells = rows[0].cells
    if len("".join(first_cells)) != 2:
        return False
    later_rows = [row.cells for row in rows[1:]]
    if first_cells in later_rows:
        return False
    later_cells = {cell for cells in later_rows for cell in cells}
    return not later_cells.isdisjoint(first_cells)


def _add_row(
    builder: NetworkBuilder, columns: list[str], cells: list[str], has_decimal_commas: bool
) -> None:
    if any(cells[len(columns) :]):
        raise ValueError(f"the row has more cells than the columns {', '.join(columns)}")
    values = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
    parameters = {name: values[name] for name in PARAMETER_PARSERS if name in values}
    a = values.get("a")
    b = values.get("b")
    if a is None or (parameters and b is None):
        raise ValueError("a link needs two ends")
    if has_decimal_commas:
        parameters = {name: with_decimal_point(cell) for name, cell in parameters.items()}
    for node in (a, b):
        if node is not None and node not in builder.labels:
            refuse_spreadsheet_error(node)
            builder.add_node(node)
    if b is not None:
        builder.add_link(a, b, **parameters)
