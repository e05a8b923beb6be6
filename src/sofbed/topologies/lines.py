"""Formats with a link on each line: Inet's output, and CSV."""

import csv
import io
import re

from sofbed.topologies.draft import FIGURES, Draft
from sofbed.topologies.rows import LineError, at_line, decimal_point, refuse_error_value

_ENDS = [
    ("a", "b"), ("source", "target"), ("from", "to"), ("src", "dst"), ("u", "v"),
    ("node1", "node2"), ("node_a", "node_b"), ("source", "destination"),
]  # fmt: skip


def inet(text: str) -> Draft:
    """A line "nodes links", a line "id x y" for each node, and "id id weight" for each link."""
    head, *rows = [(n, row.split()) for n, row in enumerate(text.splitlines(), 1) if row.strip()]
    nodes, links = map(int, head[1])
    if len(rows) != nodes + links:
        cause = f"it promises {nodes} nodes and {links} links, but {len(rows)} lines follow"
        raise LineError(head[0], cause)
    draft = Draft()
    for index, (number, row) in enumerate(rows):
        with at_line(number):
            if len(row) != 3:
                raise ValueError(f"expected 3 numbers, not {len(row)}")
            if index < nodes:
                draft.add_node(row[0], "", row[1], row[2])
            else:
                draft.add_link(row[0], row[1], cost=row[2])
    return draft


def edge_list(text: str) -> Draft:
    """A row with only its first end names a node without links."""
    rows, delimiter = _rows(text)
    draft = Draft()
    if not rows:
        return draft
    if title := "".join(text.splitlines()[: rows[0][0] - 1]).strip(",;\t "):
        draft.notes.append(f"what stands above line {rows[0][0]} is taken for a title: {title:.60}")
    with at_line(rows[0][0]):
        columns = _header([row for _, row in rows])
    if columns:
        del rows[0]
        if unread := [
            column for column in columns if column and column not in {"a", "b", *FIGURES}
        ]:
            draft.notes.append(f"columns that are not read: {', '.join(unread)}")
    else:
        columns = ["a", "b", "cost"]
        draft.notes.append("it has no header that we know, so its first row is read as a link")
    for number, row in rows:
        with at_line(number):
            cells = {column: cell for column, cell in zip(columns, row, strict=False) if cell}
            if any(row[len(columns) :]):
                raise ValueError(f"more cells than the columns {', '.join(columns)}")
            figures = {key: cells[key] for key in FIGURES if key in cells}
            if "a" not in cells or (figures and "b" not in cells):
                raise ValueError("a link needs two ends")
            if delimiter == ";":
                figures = {key: decimal_point(cell) for key, cell in figures.items()}
            for end in cells["a"], cells.get("b", cells["a"]):
                if end not in draft.labels:
                    refuse_error_value(end)
                    draft.add_node(end)
            if "b" in cells:
                draft.add_link(cells["a"], cells["b"], **figures)
    linked = {end for link in draft.links for end in link[:2]}
    draft.note("rows are nodes without links", [str(n) for n in draft.labels if n not in linked])
    if not draft.links:
        raise ValueError("it has no links. Separate the cells by commas, semicolons or tabs")
    return draft


def _rows(text: str) -> tuple[list[tuple[int, list[str]]], str]:
    """The rows from the first with two cells on, by line. What is above it is a title."""
    first = next((line for line in text.splitlines() if re.search(r"\w.*[,;\t].*\w", line)), "")
    unquoted = re.sub(r'"[^"]*"', "", first)
    delimiter = next((mark for mark in "\t;" if mark in unquoted), ",")
    reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[str]]] = []
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if sum(map(bool, row)) > (0 if rows else 1) and not re.match(r"#(\s|$)", row[0]):
                rows.append((reader.line_num, row))
    except csv.Error as error:
        raise LineError(reader.line_num, error) from None
    return rows, delimiter


def _header(rows: list[list[str]]) -> list[str] | None:
    """The first row under our names for the columns, unless it is a link."""
    names = [cell.lower().replace(" ", "_") for cell in rows[0]]
    ends = next((pair for pair in _ENDS if set(pair) <= set(names)), None)
    if not ends or any(re.match(r"[-+.]?\d", name) for name in names):
        return None
    if len("".join(names)) == 2 and rows.count(rows[0]) == 1:
        nodes = {cell for row in rows[1:] for cell in row}
        if nodes.intersection(rows[0]):  # there are nodes called a and b
            return None
    ours = {ends[0]: "a", ends[1]: "b"} | ({} if "cost" in names else {"weight": "cost"})
    columns = [ours.get(name, name) for name in names]
    if twice := [name for name in ("a", "b", *FIGURES) if columns.count(name) > 1]:
        raise ValueError(f'two columns give "{twice[0]}"')
    return columns
