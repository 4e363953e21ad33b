"""The settings of the crossover designs, sequence symmetry and active comparators."""

from dataclasses import dataclass

from surveil.settings.general import SELF_CONTROLLED, two_columns
from surveil.settings.keys import SWITCH, Group, Listed, ListFile, key


@dataclass(frozen=True)
class CrossoverSettings(Group):
    title = "Case-crossover and case-time-control"
    methods = ("case-crossover", "case-time-control")


@dataclass(frozen=True)
class SymmetrySettings(Group):
    title = "Sequence symmetry"
    methods = ("sequence-symmetry",)


@dataclass(frozen=True)
class ComparatorSettings(Group):
    title = "Active comparators"
    methods = SELF_CONTROLLED

    pairs: Listed | None = key(
        "COMPARATORS",
        ListFile("a drug and its comparator on each line", two_columns, "comparators.txt"),
        None,
        "Each drug's active comparators.",
    )
    exclude_users_of_both: bool = key(
        "EXCLUDE USERS OF BOTH DRUGS",
        SWITCH,
        False,
        "1 compares a drug and its comparator among persons who used only one of the two.",
    )
