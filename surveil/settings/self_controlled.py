"""The settings of the crossover designs, sequence symmetry and active comparators."""

from dataclasses import dataclass

from surveil.settings.general import SELF_CONTROLLED, ids_of
from surveil.settings.keys import SWITCH, Group, Listed, ListFile, key, one_of, whole_number

LONGEST_WINDOW = 3660
MOST_REFERENCE_WINDOWS = 60  # a subject's windows are the bits of one word


@dataclass(frozen=True)
class CrossoverSettings(Group):
    title = "Case-crossover and case-time-control"
    methods = ("case-crossover", "case-time-control")

    window_days: int = key(
        "FOCAL WINDOW DAYS",
        whole_number(1, LONGEST_WINDOW),
        28,
        "The length of the focal window, which ends on the index date, and of each reference"
        " window.",
    )
    washout_days: int = key(
        "WASHOUT DAYS",
        whole_number(0, LONGEST_WINDOW),
        28,
        "Days left out between the latest reference window and the focal window.",
    )
    reference_windows: int = key(
        "REFERENCE WINDOWS",
        whole_number(1, MOST_REFERENCE_WINDOWS),
        4,
        "Windows before the washout, back to back. One that is not wholly inside the observation"
        " period is dropped.",
    )
    exposed_when: str = key(
        "EXPOSED WHEN",
        one_of("covered", "started"),
        "covered",
        "Whether a window is exposed when an era covers any day of it, or only when an era's first"
        " covered day falls in it.",
    )
    standard_errors: str = key(
        "STANDARD ERRORS",
        one_of("robust", "model"),
        "robust",
        "robust allows for eras that span several windows. model gives what conditional logistic"
        " regression prints, which is then too small.",
    )
    treated_controls: bool = key(
        "TREATED CONTROLS ONLY",
        SWITCH,
        False,
        "1 draws controls for each drug of interest from those who had it, or a comparator of it,"
        " in some window.",
        methods=("case-time-control",),
    )


@dataclass(frozen=True)
class SymmetrySettings(Group):
    title = "Sequence symmetry"
    methods = ("sequence-symmetry",)

    window_days: int = key(
        "SYMMETRY WINDOW DAYS",
        whole_number(1, LONGEST_WINDOW),
        183,
        "An onset counts when it is at most this many days before or after the drug's first start.",
    )


@dataclass(frozen=True)
class ComparatorSettings(Group):
    title = "Active comparators"
    methods = SELF_CONTROLLED

    pairs: Listed | None = key(
        "COMPARATORS",
        ListFile(
            "a drug and its comparator on each line",
            ids_of("drug", "comparator"),
            "comparators.txt",
        ),
        None,
        "Each drug's active comparators. A comparator need not be a drug of interest.",
    )
    exclude_users_of_both: bool = key(
        "EXCLUDE USERS OF BOTH DRUGS",
        SWITCH,
        False,
        "1 compares a drug and its comparator among persons who used only one of the two.",
    )

    def problems(self) -> list[str]:
        rows = sorted(set(self.pairs.rows)) if self.pairs else []
        return [
            f"{self.pairs} gives drug {drug} as its own comparator. Name another drug."
            for drug, comparator in rows
            if drug == comparator
        ]

    def remarks(self) -> list[str]:
        if self.exclude_users_of_both and self.pairs is None:
            return ["EXCLUDE USERS OF BOTH DRUGS does nothing without a list of COMPARATORS."]
        return []
