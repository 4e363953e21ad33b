"""The report of one run."""

import math
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS
from surveil.output.manifest import Manifest
from surveil.output.masking import MASKED
from surveil.output.ordering import first_of_each_pair
from surveil.output.report import figures
from surveil.output.report.attrition import attrition_listings, shortfall
from surveil.output.report.details import details
from surveil.output.report.estimates import comparator_listing, metric_listing, signal_listing
from surveil.output.report.listings import Row, estimate_cell
from surveil.output.report.page import write_page
from surveil.output.report.reading import rows_of
from surveil.output.report.survey import survey, with_every_column
from surveil.signals.calibration import passes_diagnostics

FEWEST_FOR_PLOTS = 5
DESIGNS = {
    "case-control": "Case-control screen",
    "sccs": "Self-controlled case series",
    "case-crossover": "Case-crossover study",
    "case-time-control": "Case-time-control study",
    "sequence-symmetry": "Sequence symmetry analysis",
    "target-trial": "Target trial emulation",
}
REGRESSIONS = {"clr": "conditional logistic regression", "blr": "Bayesian logistic regression"}


def write_report(manifest: Manifest, tables: dict[str, Path], path: Path) -> None:
    """`tables` has this analysis's Parquet file as "scores", and any side tables by name."""
    scores, reference_set = tables["scores"], manifest["reference_set"]
    found = survey(scores, manifest["ratio"], manifest["calibration"]["on"] != "none")
    listed, controls = _listed_and_controls(scores, found.listed, reference_set)
    detailed = details(manifest, tables, found.listed)
    overview = [*figures.volcano(found, listed), *figures.funnel(found, controls, manifest)]
    compared = tables.get("Comparators")
    write_page(
        "run.html",
        path,
        manifest=manifest,
        design=DESIGNS[manifest["method"]],
        regression=REGRESSIONS.get(manifest["analysis"]),
        counts=found.counts,
        masked=found.statuses[MASKED],
        only=estimate_cell(listed.row(0, named=True)) if len(listed) == 1 else None,
        statuses=sorted(found.statuses.items(), key=lambda item: (-item[1], str(item[0]))),
        window=listed["window"].first() if "window" in listed.columns else None,
        signals=signal_listing(manifest, listed, detailed),
        overview=overview if found.counts["pairs"] >= FEWEST_FOR_PLOTS else [],
        null=manifest["calibration"],
        exp=math.exp,
        trust=[*figures.calibration(found, controls), *figures.roc(controls)],
        metrics=metric_listing(reference_set) if reference_set else None,
        comparators=comparator_listing(compared, found.listed) if compared else None,
        details=list(detailed.values()),
        attrition=attrition_listings(manifest["attrition"], scores),
        shortfall=shortfall(manifest["attrition"]),
    )


def _listed_and_controls(
    scores: Path, listed: list[tuple[int, int]], reference_set: Row | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    known = [
        (c[IDS[0]], c[IDS[1]], bool(c["positive"])) for c in (reference_set or {}).get("pairs", ())
    ]
    schema = {IDS[0]: pl.Int64, IDS[1]: pl.Int64, "positive": pl.Boolean}
    controls = pl.DataFrame(known, schema, orient="row")
    rows = rows_of(scores, [*listed, *controls.select(IDS).rows()])
    rows = with_every_column(first_of_each_pair(rows))
    judged = rows.filter(passes_diagnostics(rows))
    return rows.head(len(listed)), judged.join(controls, IDS, maintain_order="left")
