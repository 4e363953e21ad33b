"""`surveil compare`: one study under a grid of settings, on shared splits."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from pathlib import Path

from surveil import study
from surveil.cdm import Database, open_database
from surveil.designs import design_for
from surveil.engine import Engine, Journal
from surveil.engine.workspace import Workspace, claim
from surveil.errors import InputError
from surveil.files import digest, read_json, whole
from surveil.output.manifest import Identity, Manifest, read_manifest
from surveil.output.publishing import refuse_to_replace
from surveil.output.report.agreement import Run
from surveil.output.report.comparison_page import write_comparison, write_csv
from surveil.settings import DataSettings, Settings, find_key, read_settings
from surveil.settings.text import shown
from surveil.version import VERSION

NAME = "comparison"
MOST_CELLS = 1000
MOST_PROBLEMS_SHOWN = 20


@dataclass(frozen=True)
class Cell:
    values: dict[str, str]  # of the keys that are varied; empty where the design has no such key
    settings: Settings

    @property
    def stem(self) -> str:
        return study.stems_of(self.settings).main

    def numbered(self, number: int | None) -> "Cell":
        run = replace(self.settings.run, run_number=number)
        return replace(self, settings=replace(self.settings, run=run))


def read_grid(params: Path, overrides: Sequence[str], varied: Sequence[str]) -> list[Cell]:
    """`varied` are KEY=A,B,C. Cells that differ only in a key their design ignores become one."""
    axes = _read_axes(varied, overrides)
    if (size := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise InputError(
            f"--vary makes a grid of {size:,} cells. The most is {MOST_CELLS:,}: vary less at once."
        )
    cells: dict[str, Cell] = {}
    problems: dict[str, None] = {}
    for combination in product(*axes.values()):
        try:
            cell = _read_cell(params, overrides, dict(zip(axes, combination, strict=True)))
        except InputError as error:
            problems |= dict.fromkeys(_blamed(line, axes) for line in str(error).splitlines())
        else:
            cells.setdefault(digest(cell.settings.as_understood(), cell.settings.choices()), cell)
    if problems:
        raise InputError("\n".join(list(problems)[:MOST_PROBLEMS_SHOWN]))
    for key in axes:
        if not any(cell.values[key] for cell in cells.values()):
            raise InputError(f"--vary: no design in this comparison uses {key}. Vary another key.")
    return list(cells.values())


def compare(
    cells: Sequence[Cell],
    source: str,
    schema: str | None,
    out: Path,
    engine: Engine,
    overwrite: bool = False,
) -> list[Run]:
    journal = engine.journal
    databases = {
        data: open_database(source, schema, data) for data in {cell.settings.data for cell in cells}
    }
    with claim(out, NAME, journal) as workspace:
        cells = list(_kept_apart(cells, out, overwrite))
        pending = [
            cell
            for cell in cells
            if _is_pending(cell, databases[cell.settings.data], workspace, overwrite)
        ]
        journal.log = out / f"{NAME}.log"
        if len(pending) < len(cells):
            journal.say(f"{len(cells) - len(pending)} of {len(cells)} runs are already done")
        _hold_splits(pending, databases, workspace, engine)
        for number, cell in enumerate(pending, 1):
            values = ", ".join(f"{key}={value}" for key, value in cell.values.items() if value)
            journal.say(f"Run {number} of {len(pending)}: {values}")
            own_engine = replace(engine, journal=Journal(journal.quiet))  # for its own timings
            own_engine.journal.noted = journal.noted
            study.run(cell.settings, source, schema, out, own_engine, overwrite)
        runs = [_finished(cell, out) for cell in cells]
        for suffix, write in {"csv": write_csv, "html": write_comparison}.items():
            with whole(out / f"{NAME}.{suffix}") as draft:
                write(runs, draft)
        _release_splits(workspace)
    return runs


def _read_axes(varied: Sequence[str], overrides: Sequence[str]) -> dict[str, list[str]]:
    fixed = {find_key(override.replace(":", "=").partition("=")[0]) for override in overrides}
    axes: dict[str, list[str]] = {}
    for text in varied:
        name, _, listed = text.partition("=")
        key, values = find_key(name), [value.strip() for value in listed.split(",")]
        if not all(values):
            raise InputError(
                f"--vary is {shown(text)}. Expected a key and its values, with commas between,"
                ' such as "RISK WINDOW IN DAYS=0,30,-30".'
            )
        if key and (key.name in axes or key in fixed):
            raise InputError(f"{key.name} is given twice, by --vary or --set. Keep one.")
        axes[key.name if key else name] = values  # reading the settings names the nearest key
    return axes


def _read_cell(params: Path, overrides: Sequence[str], values: dict[str, str]) -> Cell:
    settings = read_settings(params, [*overrides, *map("=".join, values.items())])
    if "parquet" not in settings.run.outputs:  # the comparison is drawn from it
        outputs = (*settings.run.outputs, "parquet")
        settings = replace(settings, run=replace(settings.run, outputs=outputs))
    used = settings.as_understood()
    return Cell({key: value if key in used else "" for key, value in values.items()}, settings)


def _blamed(problem: str, axes: dict[str, list[str]]) -> str:
    starts = tuple(start for key in axes for start in (f"--set: {key} is", f'--set: "{key}'))
    return problem.replace("--set", "--vary", 1) if problem.startswith(starts) else problem


def _kept_apart(cells: Sequence[Cell], out: Path, overwrite: bool) -> Iterator[Cell]:
    """Cells that share a stem take run numbers: the one they had before, or else a free one."""
    sharing = Counter(cell.stem.casefold() for cell in cells)  # as some file systems do
    taken = {stem for stem, cells_with_it in sharing.items() if cells_with_it == 1}
    earlier = [found for path in sorted(out.glob("*.json")) if (found := read_manifest(path))]
    for cell in cells:
        if sharing[cell.stem.casefold()] > 1:
            peers = [each for each in earlier if _has_values_of(cell, each)]
            # An overwritten comparison must not leave its old runs beside the new.
            peers = [each for each in peers if _has_choices_of(cell, each)] + peers * overwrite
            numbers = (each["settings"]["RUN NUMBER"] for each in peers)
            had = [cell.numbered(int(n) if n.isdigit() else None) for n in numbers]
            fresh = map(cell.numbered, count(cell.settings.run.run_number or 1))
            free = (each for each in fresh if not (out / f"{each.stem}.json").exists())
            cell = next(c for some in (had, free) for c in some if c.stem.casefold() not in taken)
            taken.add(cell.stem.casefold())
        yield cell


def _has_values_of(cell: Cell, manifest: Manifest) -> bool:
    settings, varied = cell.settings.as_understood(), cell.values.keys() - {"RUN NUMBER"}
    return str(manifest["stem"]).startswith(cell.numbered(None).stem) and all(
        manifest["settings"].get(key) == settings.get(key) for key in varied
    )


def _has_choices_of(cell: Cell, manifest: Manifest) -> bool:
    unnumbered = {"RUN NUMBER": None}
    return bool(manifest["choices"] | unnumbered == cell.settings.choices() | unnumbered)


def _is_pending(cell: Cell, database: Database, comparison: Workspace, overwrite: bool) -> bool:
    """Refuses now what the run itself would refuse hours later."""
    settings, out = cell.settings, comparison.out
    identity = study.identify(settings, database, design_for(settings.run.method).needs(settings))
    if not overwrite:
        workspace = replace(comparison, stem=cell.stem)
        refuse_to_replace(out, study.stems_of(settings), identity, workspace)
    manifest = read_manifest(out / f"{cell.stem}.json")
    return not (
        manifest
        and Identity(manifest["choices"], manifest["fingerprint"]) == identity
        and manifest["version"] == VERSION
        and set(settings.run.outputs) <= set(manifest["settings"]["OUTPUTS"].split(", "))
        and all((out / name).exists() for name in manifest["files"])
    )


def _hold_splits(
    cells: Sequence[Cell],
    databases: dict[DataSettings, Database],
    comparison: Workspace,
    engine: Engine,
) -> None:
    """Build each cell's splits, under a name that outlasts its run.

    This also finds what is wrong with any cell's data or lists before the first is scored.
    """
    for number, cell in enumerate(cells):
        settings, holder = cell.settings, replace(comparison, stem=f"{NAME}-{number}")
        folder, design = holder.begin(""), design_for(settings.run.method)
        engine.journal.log = comparison.out / f"{NAME}.log"
        try:
            database = databases[settings.data]
            design.check(*study.prepare(settings, database, design, holder, folder, engine))
        except InputError:
            _release_splits(comparison)
            raise


def _release_splits(comparison: Workspace) -> None:
    """They stay if a cell's run still names them, as it does when told not to delete."""
    for holder in comparison.own.parent.glob(f"{NAME}-*"):
        replace(comparison, stem=holder.name).end(delete=True)


def _finished(cell: Cell, out: Path) -> Run:
    return Run(cell.values, read_json(out / f"{cell.stem}.json"), out / f"{cell.stem}.parquet")
