"""STEM.json: what was asked, of which data, and what came of it."""

import json
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from surveil.designs.contract import Design, Job
from surveil.errors import InputError
from surveil.files import read_json
from surveil.notes import Notes
from surveil.output.masking import mask_attrition, mask_count, mask_notes
from surveil.version import VERSION

FORMAT_VERSION = 1
LONG = ("attrition", "exhibits", "reference_set")

Manifest = dict[str, Any]


@dataclass(frozen=True)
class Identity:
    """Two runs with the same identity give the same results."""

    choices: dict[str, str]
    fingerprint: str


def describe(
    job: Job, design: Design, notes: Notes, identity: Identity, attrition: pl.DataFrame
) -> Manifest:
    """What the manifests of a run's analyses share."""
    population, least = job.population, job.settings.signals.min_cell_count
    attrition = mask_attrition(attrition, least, population.persons)
    observed = [
        str(date(1970, 1, 1) + timedelta(day))
        for day in (population.first_day, population.last_day)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "finished": datetime.now().astimezone().isoformat(timespec="seconds"),
        "method": job.settings.run.method,
        "ratio": design.ratio,
        "counts": list(design.counts),
        "settings": job.settings.as_understood(),
        **asdict(identity),
        "data": {
            "source": job.database.label,
            "persons": mask_count(population.persons, least),
            "observed": observed if population.folders else None,
            "splits": len(population.folders),
        },
        "data_notes": {
            "rows": mask_notes(notes, least) | _cases(attrition),
            "remarks": notes.remarks,
        },
        "attrition": attrition.to_dicts(),
    }


def write_manifest(path: Path, manifest: Manifest) -> None:
    """Long entries take one line each, because indenting is several times slower."""
    entries = (
        f'"{name}": {json.dumps(value, indent=None if name in LONG else 1, allow_nan=False)}'
        for name, value in manifest.items()
    )
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def read_manifest(path: Path) -> Manifest | None:
    """None when there is no such file, or it is not a manifest."""
    try:
        manifest = read_json(path)
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or not {"format_version", "fingerprint"} <= manifest.keys():
        return None
    if manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path} was written by a later version of surveil. Upgrade to read it.")
    return manifest


def _cases(attrition: pl.DataFrame) -> dict[str, dict[str, int | None]]:
    """A total with a masked term is masked too, or the term would follow from the others."""
    if "found_any_control" not in attrition.columns:
        return {}
    cases = attrition["within_limits"]
    terms = {"in all": cases, "kept: found no control": cases - attrition["found_any_control"]}
    totals = {what: None if n.has_nulls() else int(n.sum()) for what, n in terms.items()}
    totals = {what: total for what, total in totals.items() if total != 0}
    return {"cases": totals} if totals else {}
