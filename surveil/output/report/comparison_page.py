"""comparison.csv and comparison.html: several runs side by side."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from surveil.output.report.agreement import Agreement, Run, agreements, typical_changes, votes
from surveil.output.report.estimates import METRICS
from surveil.output.report.listings import (
    ABSENT,
    Cell,
    Column,
    Listing,
    concept_cell,
    count_cell,
    estimate_cell,
    forest_column,
    interval,
    number_cell,
    ratio,
)
from surveil.output.report.page import write_page
from surveil.output.report.plots import colour_of

ERROR = "expected_absolute_systematic_error"
MOST_LINES = 12  # with more runs than this, a pair's estimates are dots on one line


def ranked(runs: Sequence[Run]) -> list[Run]:
    """Best first. Runs that nothing sets apart keep their order."""

    def merit(run: Run) -> list[float]:
        found = measures(run)
        auc = found.get("auc")
        losses = [None if auc is None else -auc, found.get("mean_squared_error"), found[ERROR]]
        return [math.inf if loss is None else round(loss, 12) for loss in losses]

    return sorted(runs, key=merit)


def measures(run: Run) -> dict[str, float | None]:
    manifest, known = run.manifest, run.manifest["reference_set"]
    found = {"seconds": round(sum(stage["seconds"] for stage in manifest["timings"].values()), 3)}
    if known:
        found |= known["before"] | {f"calibrated_{k}": v for k, v in known["after"].items()}
        found |= {f"{kind}_controls": count for kind, count in known["scored"].items()}
    return found | {ERROR: manifest["calibration"][ERROR], "rows": manifest["rows"]}


def write_csv(runs: Sequence[Run], path: Path) -> None:
    """In the order of the grid."""
    ranks = {run.scores: rank for rank, run in enumerate(ranked(runs), 1)}
    names = max((list(measures(run)) for run in runs), key=len)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*runs[0].values, *names, "rank", "stem"])
        for run in runs:
            values, found = map(_inert, run.values.values()), measures(run)
            writer.writerow([*values, *map(found.get, names), ranks[run.scores], run.scores.stem])


def write_comparison(runs: Sequence[Run], path: Path) -> None:
    in_order, pairs = ranked(runs), agreements(runs)
    shared = {
        key: value
        for key, value in runs[0].manifest["settings"].items()
        if all(run.manifest["settings"].get(key) == value for run in runs)
    }
    write_page(
        "comparison.html",
        path,
        runs=runs,
        manifest=runs[0].manifest,
        designs=len({run.manifest["method"] for run in runs}),
        has_auc=any(measures(run).get("auc") is not None for run in runs),
        has_error=any(measures(run)[ERROR] is not None for run in runs),
        ranking=_ranking(in_order),
        pairs=_pairs(runs, pairs),
        lines=len(runs) <= MOST_LINES,
        shared=shared,
    )


def _inert(text: str) -> str:
    """A spreadsheet would run what begins like a formula, also after a semicolon in some lands."""
    if re.fullmatch(r"-?[0-9.]+", text):
        return text
    return re.sub(r"(^|[;\t\r\n])(?=\s*[=+@-])", r"\1'", text)


def _ranking(runs: list[Run]) -> Listing:
    titles = {key: title for key, (title, _) in METRICS.items()}
    titles |= {"calibrated_coverage": "Calibrated coverage", ERROR: "Systematic error"}
    shown = [key for key in titles if any(measures(run).get(key) is not None for run in runs)]
    judged = any(run.manifest["reference_set"] for run in runs)
    columns = [
        Column("Rank"),
        *(Column(key, "text") for key in runs[0].values),
        *(Column(titles[key]) for key in shown),
        *map(Column, ("Controls scored",) * judged + ("Typical change", "Seconds")),
        Column("Files", "text"),
    ]
    rows = []
    for rank, (run, change) in enumerate(zip(runs, typical_changes(runs), strict=True), 1):
        found, report = measures(run), run.scores.with_suffix(".html").name
        controls = sum(found.get(f"{kind}_controls") or 0 for kind in ("negative", "positive"))
        rows.append(
            [
                count_cell(rank),
                *(Cell(value or ABSENT) for value in run.values.values()),
                *(number_cell(found.get(key)) for key in shown),
                *[count_cell(controls)] * judged,
                _factor_cell(change),
                Cell(f"{found['seconds']:.1f}", found["seconds"]),
                Cell("report", link=quote(report))
                if report in run.manifest["files"]
                else Cell(run.scores.stem),
            ]
        )
    return Listing("", columns, rows)


def _pairs(runs: Sequence[Run], pairs: list[Agreement]) -> Listing:
    forest = forest_column(
        "Score", [row for each in pairs for row in each.rows if row], 8 * len(runs)
    )
    in_full, voters = len(runs) <= MOST_LINES, round(sum(votes(runs)))
    columns = [
        Column("#"),
        Column("Drug", "name"),
        Column("Condition", "name"),
        *map(Column, ("Raised in", "Weakest lower limit", "Moves by")),
        *(
            [Column(", ".join(runs[0].values), "lines"), Column("Score (95% CI)", "lines")]
            if in_full
            else []
        ),
        forest,
    ]
    rows = []
    for rank, each in enumerate(pairs, 1):
        first, scores = next(row for row in each.rows if row), each.scores
        cells = [
            count_cell(rank),
            *(concept_cell(first, kind) for kind in ("drug", "condition")),
            Cell(f"{each.support:.3g} of {voters}", each.support),
            Cell(ratio(each.weakest), each.weakest),
            _factor_cell(max(scores) / min(scores) if len(scores) > 1 else None, scores),
        ]
        rows.append(cells + (_lines if in_full else _dots)(runs, each, forest))
    return Listing("", columns, rows)


def _lines(runs: Sequence[Run], pair: Agreement, forest: Column) -> list[Cell]:
    estimates = [estimate_cell(row) if row else Cell(ABSENT, note="no row") for row in pair.rows]
    texts = [
        cell.text + f" ({cell.note})" * bool(cell.note) + f", {cell.flag}" * bool(cell.flag)
        for cell in estimates
    ]
    lines = [
        line
        for at, row in enumerate(pair.rows)
        for line in interval(row or {}, forest, colour_of(at), level=at)
    ]
    labels = "\n".join(run.label for run in runs)
    return [Cell(labels), Cell("\n".join(texts)), Cell(forest=lines, levels=len(runs))]


def _dots(runs: Sequence[Run], pair: Agreement, forest: Column) -> list[Cell]:
    scores = [row["score"] if row else None for row in pair.rows]
    dots = [
        dot
        for run, score in zip(runs, scores, strict=True)
        for dot in interval({"score": score}, forest, "faint", tip=f"{run.label}: {ratio(score)}")
    ]
    return [Cell(forest=dots)]


def _factor_cell(factor: float | None, scores: Sequence[float] = ()) -> Cell:
    if factor is None:
        return Cell(ABSENT)
    span = f"{ratio(min(scores))} to {ratio(max(scores))}" if scores else ""
    return Cell(f"\N{MULTIPLICATION SIGN}{ratio(factor)}", factor, span)
