"""The report of a campaign of trials."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from sofbed.measurements.comparison import Comparison, at_each_point, by_trial, prediction
from sofbed.measurements.plots import curves, scatters
from sofbed.measurements.report.details import trial_details
from sofbed.measurements.report.page import Page
from sofbed.measurements.report.tables import Table, interval, point_name
from sofbed.measurements.trial_store import TrialStore

_TITLES = {
    "startup_s": "startup (s)",
    "rebuffering_s": "rebuffering (s)",
    "stalls": "stalls",
    "skipped_s": "skipped (s)",
    "delay_s": "delay (s)",
    "ssim": "SSIM",
    "psnr_db": "PSNR (dB)",
    "vmaf": "VMAF",
    "forest_cost": "forest cost",
}
_FORMS = {"ssim": ".3f", "psnr_db": ".1f", "stalls": ".1f", "vmaf": ".1f", "forest_cost": ".5g"}
_CENSORED = dict.fromkeys(["startup_s", "rebuffering_s", "stalls", "delay_s"], "≥ ")
_MOST_WITH_PICTURES = 300  # trials


def content(page: Page) -> dict[str, Any]:
    folder = TrialStore(page.folder, page.layout)
    attempts = folder.every_attempt()
    found: dict[str, Any] = {
        "expected": page.planned_trials,
        "verdicts": Counter(own.verdict for own in attempts if folder.is_kept(own)),
        "discarded": Counter(own.verdict for own in attempts if not folder.is_kept(own)),
        "troubles": [own for own in attempts if own.verdict != "trusted"],
        "viewers": len(page.rows),
        "blank": int(page.rows["startup_s"].isna().sum()),
    }
    if page.rows.empty:
        return found
    point = page.layout.point
    trials = by_trial(page.rows, point)
    trusted = Comparison.of(trials, point, trusted_only=True)
    every = (
        Comparison.of(trials, point, trusted_only=False) if not trials["trusted"].all() else None
    )
    page.export_frame("summary.csv", trusted.summary)
    page.export_frame("differences.csv", trusted.differences)
    answer = _means(
        page, trusted, ["startup_s", "rebuffering_s"], "Startup latency and rebuffering time"
    )
    # With no trusted repetition, the rest of the page shows the untrusted ones, and says so.
    shown = every if every and trusted.counted.empty else trusted
    warning = "UNTRUSTED TRIALS INCLUDED. "
    prefix = warning * (shown is not trusted)
    others = [own for own in list(_TITLES)[2:] if trials[own].notna().any()]
    tables = {
        "answer": answer,
        "with_untrusted": every
        and _means(page, every, ["startup_s", "rebuffering_s"], f"{warning}The same"),
        "differences": _differences(page, trusted),
        "others": _means(page, shown, others, f"{prefix}What else viewers saw"),
    }
    page.export_tables([table for table in tables.values() if table])
    titles = {key: _TITLES[key] for key in ("startup_s", "rebuffering_s", "skipped_s", "ssim")}
    about = prefix + page.manifest["about"]
    sweeps = (
        curves.plot_summary(shown.summary, page.layout, titles, about, page.exports)
        if point
        else []
    )
    details = [
        trial_details(page.folder / "trials" / name, index < _MOST_WITH_PICTURES)
        for index, name in enumerate(trials["trial"])
    ]
    return found | tables | {
        "kept": len(trials),
        "counted": len(trusted.counted),
        "findings": list(_findings(page, trusted)),
        "distributions": scatters.plot_distributions(trials, titles, page.exports),
        "sweeps": sweeps,
        "scatter": scatters.plot_cost_against_rebuffering(trials, page.exports),
        "prediction": prediction(shown.counted, point) | {"prefix": prefix},
        "details": details,
        "provenance": _provenance(details),
    }  # fmt: skip


def _means(page: Page, comparison: Comparison, figures: list[str], title: str) -> Table:
    rows = []
    for labels, own in at_each_point(comparison.summary, [*page.layout.point, "algorithm"]):
        by_figure = {row["figure"]: row for row in own.to_dict("records")}
        first = by_figure["startup_s"]
        cells = [
            _CENSORED.get(figure, "") * bool(first["viewers_without_picture"])
            + interval(by_figure[figure], _FORMS.get(figure, ".2f"))
            for figure in figures
        ]
        counts = [str(first["n"]), str(first["viewers_without_picture"])]
        rows.append(
            [*_where(page, labels), labels["algorithm"], *cells, *counts * ("startup_s" in figures)]
        )
    labels_ = ["point"] * bool(page.keys) + ["algorithm"]
    counted = ["trials", "viewers without a picture"] * ("startup_s" in figures)
    headings = [*labels_, *(_TITLES[figure] for figure in figures), *counted]
    caption = f"{title}: means over trials, with 95% intervals."
    if (left_out := page.planned_trials - len(comparison.counted)) > 0:
        caption += f" {left_out} of {page.planned_trials} trials are missing or left out."
    if comparison.counted["blank"].any():
        caption += " Viewers without a picture count as 0 quality, and make ≥ a lower bound."
    return Table(caption, headings, rows, len(labels_))


def _where(page: Page, labels: Any) -> list[str]:
    return [point_name(labels, page.keys)] * bool(page.keys)


def _differences(page: Page, comparison: Comparison) -> Table | None:
    rows = [
        [
            *_where(page, row),
            _TITLES[row["figure"]],
            f"{row['algorithm']} minus {row['against']}",
            interval(row, "+.3f" if row["figure"] == "startup_s" else "+.2f"),
            f"{row['p']:.3f}",
            "established" if row["established"] else "not established",
        ]
        for row in comparison.differences.to_dict("records")
    ]
    labels = ["point"] * bool(page.keys) + ["figure", "pair"]
    caption = "Paired differences, with 95% intervals. p is adjusted for the number of rows (Holm)."
    return (
        Table(caption, [*labels, "difference", "p", "verdict"], rows, len(labels)) if rows else None
    )


def _findings(page: Page, comparison: Comparison) -> Iterator[str]:
    table = comparison.differences
    for row in table[table["established"]].to_dict("records"):
        better, worse = (row["algorithm"], row["against"])[:: 1 if row["mean"] < 0 else -1]
        what = _TITLES[row["figure"]].removesuffix(" (s)")
        where = "".join(f" at {name}" for name in _where(page, row))
        yield f"{better} has {abs(row['mean']):.3g} s less {what} than {worse}{where}."


def _provenance(details: list[dict[str, Any]]) -> dict[str, str]:
    """Each item's values, with the number of trials if they differ."""
    values: dict[str, Counter[str]] = defaultdict(Counter)
    for own in details:
        for key, value in own["provenance"].items():
            values[key][str("none" if value is None else value)] += 1
    ended = values.pop("ended")
    del values["seed"]
    return {"trials ended": f"{min(ended)} to {max(ended)}"} | {
        key: "; ".join(
            value + f" ({count} trials)" * (len(own) > 1) for value, count in own.items()
        )
        for key, own in values.items()
    }
