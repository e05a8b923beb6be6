"""A table of text, for the page, for Markdown and for LaTeX."""

import math
import re
from dataclasses import dataclass
from typing import Any

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "≥": r"$\geq$"},
    **{character: f"{{{character}}}" for character in "[]*"},  # options, after a row's end
    "\n": " ",
}


@dataclass(frozen=True)
class Table:
    caption: str
    headings: list[str]
    rows: list[list[str]]
    labels: int = 1  # how many columns name the row; the rest are figures

    def markdown(self) -> str:
        def line(cells: list[str]) -> str:
            return f"| {' | '.join(map(_markdown, cells))} |\n"

        rule = "|" + "---|" * self.labels + "---:|" * (len(self.headings) - self.labels) + "\n"
        body = "".join(map(line, self.rows))
        return f"{_markdown(self.caption)}\n\n{line(self.headings)}{rule}{body}"

    def latex(self) -> str:
        """It needs no package."""

        def line(cells: list[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        columns = "l" * self.labels + "r" * (len(self.headings) - self.labels)
        return "\n".join([
            r"\begin{table*}", r"\centering\small", rf"\caption{{{_latex(self.caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(self.headings), r"\hline",
            *map(line, self.rows), r"\hline", r"\end{tabular}", r"\end{table*}", "",
        ])  # fmt: skip


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~!#]", r"\\\g<0>", text).replace("\n", " ")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def interval(row: Any, form: str = ".2f") -> str:
    """From anything with `n`, `mean`, `low` and `high` in it."""
    if math.isnan(row["mean"]):
        return "n/a"
    if math.isnan(row["low"]):
        return f"{row['mean']:{form}}"
    if row["low"] == row["high"]:  # no spread was seen, which is not to say that there is none
        return f"{row['mean']:{form}} (in all {row['n']})"
    return f"{row['mean']:{form}} ({row['low']:{form}} to {row['high']:{form}})"


def point_name(labels: Any, keys: list[str]) -> str:
    return ", ".join(f"{key} = {labels[key]}" for key in keys if labels[key] != "")
