"""From the tables that tasks left to every file of a run, in a staging folder."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS, Design, Job
from surveil.engine import Journal
from surveil.files import check_room
from surveil.notes import Notes
from surveil.output.exhibits import plain_exhibit
from surveil.output.highlights import Highlights
from surveil.output.manifest import Identity, Manifest, describe, write_manifest
from surveil.output.masking import label_masked, mask_scores
from surveil.output.ordering import in_order, pieces
from surveil.output.publishing import Staged
from surveil.output.sas import write_transport
from surveil.output.side_tables import look_up_verdicts, mask_side_rows
from surveil.output.stems import ANALYSES, Stems
from surveil.output.tables import with_names, write_tables
from surveil.signals.annotation import NEEDED, Family, annotate, fit_families
from surveil.signals.calibration import FEWEST_SCREEN_PAIRS
from surveil.signals.reference import reference_pairs

COMPARATOR_LINE = [*IDS, "comparator_concept_id", "approach", "window", "score"]
DISK_PER_ROW = 250

Mask = Callable[[pl.DataFrame], pl.DataFrame]


def write_results(
    staging: "Staging", scored: list[Path], identity: Identity, journal: Journal
) -> Staged:
    notes = staging.notes
    found = _tables_in(scored)
    attrition = _read_attrition(found.pop("attrition", []))
    for remark in sorted({r for f in found.pop("remarks", []) for r in pl.read_ipc(f)["remark"]}):
        notes.remark(remark)

    shutil.rmtree(staging.folder, ignore_errors=True)
    staging.folder.mkdir()
    analyses = {name: staging.analysis(name, found[name]) for name in ANALYSES if name in found}
    sides = {name: staging.side_table(name, found[name]) for name in found if name not in ANALYSES}
    journal.note(notes.remarks)

    shared = describe(staging.job, staging.design, notes, identity, attrition)
    shared |= {"files": staging.files(list(analyses)), "timings": journal.stages}
    manifests = {name: own | shared for name, own in analyses.items()}
    for name, manifest in manifests.items():
        staging.finish(name, manifest, sides)
    return Staged(staging.folder, manifests["scores"], {name: staging.path(name) for name in found})


@dataclass(frozen=True)
class Staging:
    job: Job
    design: Design
    stems: Stems
    notes: Notes
    folder: Path
    names: dict[int, str]

    @classmethod
    def begin(cls, job: Job, design: Design, stems: Stems, notes: Notes, folder: Path) -> "Staging":
        """Before the long work, so that a damaged concept table or a small disk stops it early."""
        check_room(folder.parent, min(job.targets.count(), job.onsets()) * DISK_PER_ROW)
        return cls(job, design, stems, notes, folder, job.names())

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.job.settings.run.outputs

    @property
    def least(self) -> int:
        return self.job.settings.signals.min_cell_count

    def path(self, table: str, suffix: str = "parquet") -> Path:
        return self.folder / f"{self.stems.of(table)}.{suffix}"

    def analysis(self, name: str, files: list[Path]) -> Manifest:
        """Write its tables, and give its own part of the manifest."""
        signals, mask = self.job.settings.signals, partial(mask_scores, least=self.least)
        families = fit_families(partial(self._pieces, files, mask), signals)
        truth, calibrated = reference_pairs(signals.reference_set), families[0].calibration.null
        highlights = Highlights(truth, self.job.targets.named, calibrated is not None)
        rows = self._write(name, map(highlights.watch, self._chunks(files, mask, families)))
        if "sas" in self.outputs:
            write_transport(self.path(name), self.path(name, "xpt"), self.notes)
        if signals.calibrate_on or signals.reference_set or highlights.pairs >= FEWEST_SCREEN_PAIRS:
            self._remark_on_calibration(name, families)
        return {
            "stem": self.stems.of(name),
            "analysis": name,
            "rows": rows,
            "calibration": families[0].calibration.describe(),
            "reference_set": highlights.reference_set(),
            "strongest": highlights.strongest().to_dicts(),
            "exhibits": self._exhibits(highlights),
        }

    def side_table(self, name: str, files: list[Path]) -> Path:
        mask: Mask = pl.DataFrame.clone
        if self.least > 1:
            verdicts = look_up_verdicts(self.path("scores"), pieces(files))
            mask = partial(mask_side_rows, verdicts=verdicts, least=self.least)
        is_tests = name == "Comparators"
        families = fit_families(partial(self._pieces, files, mask), None) if is_tests else []
        self._write(name, self._chunks(files, mask, families))
        return self.path(name)

    def files(self, analyses: list[str]) -> list[str]:
        """Those written, and those that `finish` will add."""
        written = [
            f for f in self.folder.iterdir() if f.suffix != ".parquet" or "parquet" in self.outputs
        ]
        suffixes = ["json", "html"] if "report" in self.outputs else ["json"]
        to_come = [self.path(name, suffix) for name in analyses for suffix in suffixes]
        return sorted(path.name for path in [*written, *to_come])

    def finish(self, name: str, manifest: Manifest, sides: dict[str, Path]) -> None:
        write_manifest(self.path(name, "json"), manifest)
        if "report" in self.outputs:
            from surveil.output.report import write_report

            write_report(manifest, {"scores": self.path(name), **sides}, self.path(name, "html"))

    def _pieces(self, files: list[Path], mask: Mask) -> Iterator[pl.DataFrame]:
        return map(mask, pieces(files, None if self.least > 1 else NEEDED))

    def _chunks(
        self, files: list[Path], mask: Mask, families: list[Family]
    ) -> Iterator[pl.DataFrame]:
        for chunk in in_order(files):
            yield with_names(label_masked(annotate(mask(chunk), families)), self.names)

    def _write(self, table: str, chunks: Iterator[pl.DataFrame]) -> int:
        text = self.path(table, "txt")
        texts = {text: COMPARATOR_LINE} if table == "Comparators" else {}
        if table in ANALYSES:
            summary = text.with_name(f"Summary_{text.name}")
            texts = {text: [*IDS, "score"], summary: [*IDS, *self.design.counts]}
        return write_tables(chunks, self.path(table), texts if "text" in self.outputs else {})

    def _remark_on_calibration(self, name: str, families: list[Family]) -> None:
        for family in families:
            about = [] if name == "scores" else [name.upper()]
            about += [f"Window {family.key['window']}"] if len(families) > 1 else []
            for remark in family.calibration.remarks:
                self.notes.remark(". ".join([*about, remark]))

    def _exhibits(self, highlights: Highlights) -> list[Manifest]:
        if not (self.design.exhibits and "report" in self.outputs):
            return []
        pairs = highlights.to_exhibit()
        exhibits = self.design.exhibits(self.job, pairs) if pairs else []
        return [
            plain_exhibit(exhibit, self.least, self.job.population.persons) for exhibit in exhibits
        ]


def _tables_in(scored: list[Path]) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for file in (file for folder in scored for file in sorted(folder.glob("*.arrow"))):
        found[file.stem].append(file)
    return dict(found)


def _read_attrition(files: list[Path]) -> pl.DataFrame:
    if not files:
        return pl.DataFrame()
    rows = pl.concat(map(pl.read_ipc, files)).unique()
    return rows.sort(rows.columns)
