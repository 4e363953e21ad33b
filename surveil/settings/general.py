"""The settings that several designs share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from surveil.settings.keys import (
    DATE,
    MAX_DAYS,
    METHODS,
    NAME,
    SWITCH,
    Group,
    Kind,
    Listed,
    ListFile,
    any_of,
    days,
    key,
    matching,
    one_of,
    optional,
    squeeze,
    whole_number,
)
from surveil.settings.lists import read_list

SCREENS = tuple(method for method in METHODS if method != "target-trial")
SELF_CONTROLLED = tuple(method for method in SCREENS if method != "case-control")
OUTPUTS = ("text", "sas", "parquet", "report")


def ids_of(*roles: str) -> Callable[[Path], tuple[tuple[int, ...], ...]]:
    """A reader of lists with one id for each role on a line."""
    return partial(read_list, columns=len(roles), roles=roles)


def _read_persistence(text: str) -> int:
    if (window := int(days().read(text))) not in (0, 30):
        raise ValueError
    return window


def _read_occurrence(text: str) -> bool:
    return bool(SWITCH.read({"all": "0", "first": "1"}.get(squeeze(text), text)))


@dataclass(frozen=True)
class RunSettings(Group):
    title = "The run"

    method: str = key("METHOD", one_of(*METHODS), "case-control", "The study design.")
    splits: int | None = key(
        "NUMBER OF SPLITS",
        optional(whole_number(1, 10_000), "auto"),
        None,
        "Parts into which the persons are divided, at most one per cell. It changes no result."
        " Left alone, it follows from the size of the data and the memory available.",
        number=1,
    )
    delete_intermediate: bool = key(
        "DELETE INTERMEDIATE FILES",
        SWITCH,
        True,
        "0 keeps the splits for later runs on the same data.",
        number=8,
    )
    database_name: str = key(
        "DATABASE NAME",
        matching(r"\w[\w .-]{0,39}", "up to 40 letters, digits, spaces, dots or hyphens"),
        "NULL",
        "Appears in the names of the output files.",
        aliases=("NAME OF DATABASE",),
        number=28,
    )
    run_number: int | None = key(
        "RUN NUMBER",
        optional(whole_number(0, 10**12)),
        None,
        "Ends the names of the output files, to keep runs apart.",
        number=29,
    )
    seed: int = key("SEED", whole_number(0, 10**18), 1, "Seeds every random draw.")
    outputs: tuple[str, ...] = key(
        "OUTPUTS", any_of(*OUTPUTS), OUTPUTS, "The files to write, beside the manifest and log."
    )

    def problems(self) -> list[str]:
        if self.outputs:
            return []
        return [f"OUTPUTS is empty. Name at least one of {', '.join(OUTPUTS)}."]


@dataclass(frozen=True)
class DataSettings(Group):
    title = "The data"

    drug_persistence: int = key(
        "DRUG PERSISTENCE WINDOW DAYS",
        Kind("0 or 30", _read_persistence),
        30,
        "Eras of a drug with at most this many days from one's end to the next's start are merged.",
        aliases=("DRUG PERSISTENCE WINDOW",),
        number=6,
    )
    condition_persistence: int = key(
        "CONDITION PERSISTENCE WINDOW DAYS",
        Kind("0 or 30", _read_persistence),
        30,
        "The same, for conditions.",
        aliases=("CONDITION PERSISTENCE WINDOW",),
        number=7,
    )
    drug_table: str = key(
        "DRUG ERA TABLE", NAME, "drug_era", "The era or cohort table of exposures.", number=10
    )
    condition_table: str = key(
        "CONDITION ERA TABLE",
        NAME,
        "condition_era",
        "The era or cohort table of outcomes.",
        number=11,
    )
    date_format: str | None = key(
        "DATE FORMAT",
        optional(one_of("day-first", "month-first"), "auto"),
        None,
        "How to read 01/02/2020 when the data cannot tell.",
    )


@dataclass(frozen=True)
class TargetSettings(Group):
    title = "Target lists"

    drugs: Listed | None = key(
        "DRUGS OF INTEREST",
        ListFile("a drug on each line", ids_of("drug"), "drugs_of_interest.txt"),
        None,
        "The drugs to score.",
    )
    conditions: Listed | None = key(
        "CONDITIONS OF INTEREST",
        ListFile("a condition on each line", ids_of("condition"), "conditions_of_interest.txt"),
        None,
        "The conditions to score.",
    )
    pairs: Listed | None = key(
        "PAIRS OF INTEREST",
        ListFile(
            "a drug and a condition on each line",
            ids_of("drug", "condition"),
            "pairs_of_interest.txt",
        ),
        None,
        "The pairs to score.",
    )


@dataclass(frozen=True)
class PopulationSettings(Group):
    title = "The population"

    days_enrolled: int = key(
        "DAYS ENROLLED",
        days(),
        183,
        "Days of observation needed before an index date.",
        number=4,
    )
    study_start: date | None = key(
        "STUDY START DATE", optional(DATE), None, "The earliest index date."
    )
    study_end: date | None = key("STUDY END DATE", optional(DATE), None, "The latest index date.")
    min_age: int | None = key(
        "MIN AGE",
        optional(whole_number(0, 150)),
        None,
        "The lowest age on an index date, in completed years.",
    )
    max_age: int | None = key(
        "MAX AGE",
        optional(whole_number(0, 150)),
        None,
        "The highest age on an index date, in completed years.",
    )
    min_days_after_onset: int = key(
        "MIN DAYS AFTER ONSET",
        days(),
        0,
        "Days for which a case must stay under observation after the onset.",
        methods=("sccs", "sequence-symmetry"),
    )

    def problems(self) -> list[str]:
        problems = []
        if self.study_start and self.study_end and self.study_start > self.study_end:
            problems.append(
                f"STUDY START DATE {self.study_start} is after STUDY END DATE {self.study_end}."
            )
        if self.min_age and self.max_age is not None and self.min_age > self.max_age:
            problems.append(f"MIN AGE {self.min_age} is above MAX AGE {self.max_age}.")
        return problems


@dataclass(frozen=True)
class ExposureSettings(Group):
    title = "Exposure"
    methods = SCREENS

    risk_window: int = key(
        "RISK WINDOW IN DAYS",
        whole_number(-MAX_DAYS, MAX_DAYS, "a whole number of days, such as 30, 0 or -30"),
        30,
        "Exposure lasts this long after an era's end or, when negative, after its start.",
        aliases=("RISK WINDOW",),
        methods=("case-control", "sccs", "case-crossover", "case-time-control"),
        number=5,
    )
    days_from_start: int = key(
        "DAYS FROM THE DRUG ERA START",
        days(),
        1,
        "Exposure begins this long after an era's start.",
        methods=("case-control", "sccs", "case-crossover", "case-time-control"),
        number=9,
    )
    first_era_only: bool = key(
        "DRUGS OCCURRENCE",
        Kind("0 (all eras) or 1 (the first)", _read_occurrence),
        False,
        "1 keeps only each person's earliest era of each drug.",
        number=27,
    )

    def remarks(self) -> list[str]:
        if 0 < -self.risk_window < self.days_from_start:
            return ["The risk window ends before DAYS FROM THE DRUG ERA START: nobody is exposed."]
        return []


@dataclass(frozen=True)
class NestingSettings(Group):
    title = "Nesting"
    methods = SCREENS

    nest: bool = key(
        "NEST", SWITCH, False, "1 studies each drug among persons with its indication.", number=14
    )
    indications: Listed | None = key(
        "INDICATIONS",
        ListFile(
            "a drug and an indication on each line", ids_of("drug", "indication"), "indications.txt"
        ),
        None,
        "Each drug's indications.",
    )
    ends: str = key(
        "NESTING ENDS",
        one_of("never", "era"),
        "never",
        "Whether an indication holds from its onset on, or only during its eras.",
    )

    def problems(self) -> list[str]:
        if self.nest and self.indications is None:
            return [
                "NEST is 1, but there is no indications.txt beside the parameter file."
                " Add it, or name another file with INDICATIONS."
            ]
        return []

    def remarks(self) -> list[str]:
        is_idle = not self.nest and (self.indications or self.ends != "never")
        return ["Indications are not used, since NEST is 0."] if is_idle else []


@dataclass(frozen=True)
class BootstrapSettings(Group):
    title = "The bootstrap"
    methods = ("case-time-control", "target-trial")

    samples: int = key(
        "BOOTSTRAP SAMPLES",
        whole_number(0, 100_000),
        0,
        "Resamples for percentile intervals; 0 gives the model's own interval.",
    )
