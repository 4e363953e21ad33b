"""STEM.json: what was asked, of which data, and what came of it."""

from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import surveil
from surveil.designs.contract import Design, Job
from surveil.errors import InputError
from surveil.files import read_json
from surveil.notes import Notes

FORMAT_VERSION = 1

Manifest = dict[str, Any]


@dataclass(frozen=True)
class Identity:
    """Two runs with the same identity give the same results."""

    choices: dict[str, str]
    fingerprint: str


def describe(job: Job, design: Design, notes: Notes, identity: Identity) -> Manifest:
    population = job.population
    observed = [
        str(date(1970, 1, 1) + timedelta(day))
        for day in (population.first_day, population.last_day)
    ]
    return {
        "format_version": FORMAT_VERSION,
        "version": surveil.__version__,
        "finished": datetime.now().astimezone().isoformat(timespec="seconds"),
        "method": job.settings.run.method,
        "ratio": design.ratio,
        "counts": list(design.counts),
        "settings": job.settings.as_understood(),
        **asdict(identity),
        "data": {
            "source": job.database.label,
            "persons": population.persons,
            "observed": observed if population.folders else None,
            "splits": len(population.folders),
        },
        "data_notes": asdict(notes),
    }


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
