"""From the tables that tasks left to every file of a run, in a staging folder."""

import shutil
from collections import defaultdict
from pathlib import Path

import polars as pl

from surveil.designs.contract import Design, Job
from surveil.engine import Engine
from surveil.engine.workspace import Workspace
from surveil.files import write_json
from surveil.notes import Notes
from surveil.output.manifest import Identity, describe
from surveil.output.ordering import IDS, first_of_each_pair, in_order
from surveil.output.publishing import Staged
from surveil.output.sas import write_transport
from surveil.output.stems import ANALYSES, Stems
from surveil.output.tables import with_names, write_tables

COMPARATOR_LINE = [*IDS, "comparator_concept_id", "approach", "window", "score"]
STRONGEST = 20


def write_results(
    job: Job,
    design: Design,
    scored: list[Path],
    notes: Notes,
    stems: Stems,
    identity: Identity,
    workspace: Workspace,
    engine: Engine,
) -> Staged:
    folder, outputs = workspace.own / "staging", job.settings.run.outputs
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    found = _tables_in(scored)
    attrition = _read_attrition(found.pop("attrition", []), notes)
    for file in found.pop("remarks", []):
        for remark in pl.read_ipc(file)["remark"]:
            notes.remark(remark)
    names = job.database.concept_names(
        [*job.population.drug_ids.tolist(), *job.population.condition_ids.tolist()]
    )

    tables = {name: folder / f"{stems.of(name)}.parquet" for name in found}
    rows = {}
    for name, files in found.items():
        texts = _text_files(name, stems, design) if "text" in outputs else {}
        chunks = (with_names(chunk, names) for chunk in in_order(files))
        rows[name] = write_tables(chunks, tables[name], {folder / n: c for n, c in texts.items()})
        if name in ANALYSES and "sas" in outputs:
            write_transport(tables[name], tables[name].with_suffix(".xpt"), notes)
    engine.journal.note(notes.remarks)

    analyses = [name for name in ANALYSES if name in found]
    written = [f.name for f in folder.iterdir() if f.suffix != ".parquet" or "parquet" in outputs]
    manifest = describe(job, design, notes, identity) | {
        "files": sorted([*written, *(f"{stems.of(name)}.json" for name in analyses)]),
        "timings": engine.journal.stages,
        "attrition": attrition.to_dicts(),
    }
    manifests = {
        name: {"stem": stems.of(name), "analysis": name, "rows": rows[name], **manifest}
        | {"strongest": _strongest(tables[name])}
        for name in analyses
    }
    for name in analyses:
        write_json(folder / f"{stems.of(name)}.json", manifests[name])
    return Staged(folder, manifests["scores"], tables)


def _tables_in(scored: list[Path]) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for file in (file for folder in scored for file in sorted(folder.glob("*.arrow"))):
        found[file.stem].append(file)
    return dict(found)


def _text_files(table: str, stems: Stems, design: Design) -> dict[str, list[str]]:
    name = f"{stems.of(table)}.txt"
    if table in ANALYSES:
        return {name: [*IDS, "score"], f"Summary_{name}": [*IDS, *design.counts]}
    return {name: COMPARATOR_LINE} if table == "Comparators" else {}


def _read_attrition(files: list[Path], notes: Notes) -> pl.DataFrame:
    if not files:
        return pl.DataFrame()
    rows = pl.concat(map(pl.read_ipc, files)).unique()
    if "found_any_control" in rows.columns:
        cases = int(rows["within_limits"].sum())
        notes.count("cases", "in all", cases)
        notes.count("cases", "kept: found no control", cases - int(rows["found_any_control"].sum()))
    return rows.sort(rows.columns)


def _strongest(parquet: Path) -> list[dict[str, object]]:
    rows = pl.scan_parquet(parquet).filter(pl.col("score") > 1, pl.col("p") < 0.05)
    top = rows.bottom_k(STRONGEST, by=["p", -pl.col("score")]).collect(engine="streaming")
    return first_of_each_pair(top.sort("p", -pl.col("score"))).to_dicts()
