"""Which table and columns serve each kind of row, in every version of the CDM."""

from dataclasses import dataclass, replace

from surveil.cdm.parts import Kind, key
from surveil.cdm.reader import Reader
from surveil.cdm.sources import Table
from surveil.notes import Notes
from surveil.settings import DataSettings

STANDARD_WINDOW = 30  # days of persistence in a version 5 era table
TABLE_OF_KIND = {"period": "observation_period", "visit": "visit_occurrence"}

_RECORDS = {"drug": "drug_exposure", "condition": "condition_occurrence"}
# For each marker column, its values for 0 days and for 30 days.
_MARKERS = {
    "drug_exposure_type": (6, 7),
    "condition_occurrence_type": (64, 65),
    "drug_type_concept_id": (38000181, 38000182),
    "condition_type_concept_id": (38000246, 38000247),
}


@dataclass(frozen=True)
class Layout:
    """The names of a table's columns, by what they hold."""

    person: str
    start: str
    concept: str | None = None
    end: str | None = None
    days_supply: str | None = None
    value: str | None = None
    row_id: str | None = None
    marker: str | None = None
    marker_kept: int = 0
    is_records: bool = False  # single exposures or occurrences, of which eras are yet to be built

    def columns(self) -> dict[str, Kind]:
        kinds: list[tuple[str | None, Kind]] = [
            (self.person, "id"),
            (self.concept, "id"),
            (self.start, "date"),
            (self.end, "date"),
            (self.days_supply, "number"),
            (self.value, "number"),
            (self.row_id, "id"),
            (self.marker, "id"),
        ]
        return {name: kind for name, kind in kinds if name}


def choose_table(
    kind: str, reader: Reader, settings: DataSettings, notes: Notes
) -> tuple[Table, Layout]:
    if kind == "drug":
        return _choose_eras(kind, settings.drug_table, settings.drug_persistence, reader, notes)
    if kind == "condition":
        window = settings.condition_persistence
        return _choose_eras(kind, settings.condition_table, window, reader, notes)
    table = reader.catalogue.table(TABLE_OF_KIND.get(kind, kind))
    return table, _dated_layout(kind, table)


def _dated_layout(kind: str, table: Table) -> Layout:
    person = table.need("person_id")
    if kind == "period":
        start = table.need("observation_period_start_date", "observation_start_date")
        end = table.need("observation_period_end_date", "observation_end_date")
        return Layout(person, start, end=end)
    prefix = "visit_start" if kind == "visit" else kind
    layout = Layout(person, table.need(f"{prefix}_date", f"{prefix}_datetime"))
    if kind == "visit":
        return replace(layout, row_id=table.find("visit_occurrence_id"))
    if kind == "death":
        return layout
    concept, value = table.need("measurement_concept_id"), table.need("value_as_number")
    return replace(layout, concept=concept, value=value)


def _choose_eras(
    kind: str, name: str, window: int, reader: Reader, notes: Notes
) -> tuple[Table, Layout]:
    catalogue, records = reader.catalogue, _RECORDS[kind]
    is_standard = key(name) == f"{kind}era"

    def rebuilt(reason: str) -> tuple[Table, Layout] | None:
        if not is_standard or not catalogue.has(records):
            return None
        table = catalogue.table(records)
        if table.is_empty():
            return None
        notes.remark(f"{kind.capitalize()} eras are built from {records}, because {reason}.")
        return table, _records_layout(kind, table)

    if not catalogue.has(name):
        if built := rebuilt(f"there is no {kind}_era table"):
            return built
        raise catalogue.missing(name, f"Name one of them as {kind.upper()} ERA TABLE.")
    table = catalogue.table(f"{kind}_era" if is_standard else name)
    if is_standard and catalogue.has(records) and table.is_empty():
        return rebuilt(f"{kind}_era is empty") or (table, _era_layout(kind, table))
    layout, stored_window = _with_marker(_era_layout(kind, table), table, window, reader)
    if window < (STANDARD_WINDOW if stored_window is None and is_standard else stored_window or 0):
        reason = f"{table.name} is taken to be built with a persistence window of 30 days"
        if built := rebuilt(f"{reason}, not {window}"):
            return built
        notes.remark(
            f"{reason}, and cannot be rebuilt with {window} days from {records}. "
            "It is used as it stands."
        )
    return table, layout


def _era_layout(kind: str, table: Table) -> Layout:
    """A table named as eras may also hold cohorts, or single records."""
    if table.find("cohort_start_date"):
        return Layout(
            table.need("subject_id", "person_id"),
            "cohort_start_date",
            table.need("cohort_definition_id", "cohort_concept_id", "cohort_id"),
            table.need("cohort_end_date"),
        )
    start = f"{kind}_era_start_date"
    if not table.find(start, f"{kind}_era_id") and table.find(f"{_prefix(kind)}_start_date"):
        return _records_layout(kind, table)
    return Layout(
        table.need("person_id"),
        table.need(start, f"{kind}_start_date", f"{start}time"),
        table.need(f"{kind}_concept_id"),
        table.need(f"{kind}_era_end_date", f"{kind}_end_date", f"{kind}_era_end_datetime"),
    )


def _prefix(kind: str) -> str:
    return "drug_exposure" if kind == "drug" else kind


def _records_layout(kind: str, table: Table) -> Layout:
    prefix = _prefix(kind)
    return Layout(
        table.need("person_id"),
        table.need(f"{prefix}_start_date", f"{prefix}_start_datetime"),
        table.need(f"{kind}_concept_id"),
        table.find(f"{prefix}_end_date", f"{prefix}_end_datetime"),
        table.find("days_supply") if kind == "drug" else None,
        is_records=True,
    )


def _with_marker(
    layout: Layout, table: Table, window: int, reader: Reader
) -> tuple[Layout, int | None]:
    """Keep the marked rows that suit the window best, and say which window they were built with."""
    marker = table.find(*_MARKERS)
    if marker is None or layout.is_records:
        return layout, None
    choices = list(zip(_MARKERS[marker], (0, STANDARD_WINDOW), strict=True))
    if window >= STANDARD_WINDOW:
        choices.reverse()
    present: set[int] = set()
    for batch in reader.batches(table.parts, {marker: "id"}):
        present.update(batch.frame[marker].unique())
        if choices[0][0] in present:
            break
    for value, stored_window in choices:
        if value in present:
            return replace(layout, marker=marker, marker_kept=value), stored_window
    return layout, None
