"""Counting subjects by how two drugs lie in their windows, for comparators and the bootstrap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs.comparators import Comparison
from surveil.designs.crossover.histories import Histories
from surveil.designs.matching import MatchedSets
from surveil.settings import Settings
from surveil.splits import Array
from surveil.stats.two_drugs import Patterns

NO_COMPARATOR = -1
ROWS_AT_ONCE = 500_000

# A member's code holds their focal window's state, their windows in each state, and their group.
PATTERN, GROUPS = (4, 64, 64, 64, 64), 2
KEY = ("comparison", "condition", "members")


class Observed(NamedTuple):
    """The subjects who have one of a comparison's drugs in some window."""

    patterns: Patterns
    counts: Array  # (the comparison's conditions, GROUPS, patterns)
    # For the bootstrap, a row for each member of each kind of matched set, in order of condition:
    condition: Array  # a position in the comparison's conditions
    kind: Array
    sets: Array  # of that kind
    column: Array  # the member's place in a condition's flattened counts


class PatternCounts:
    """`drugs` are the studied ones. A comparison with NO_COMPARATOR is of the drug alone."""

    def __init__(
        self,
        compared: list[Comparison],
        drugs: Array,
        settings: Settings,
        exclude_users_of_both: bool,
    ) -> None:
        self.compared, self.exclude_users_of_both = compared, exclude_users_of_both
        self.by_set = settings.bootstrap.samples > 0
        position = {drug: at for at, drug in enumerate(drugs.tolist())}
        sides = [
            (at, position[drug], side)
            for at, each in enumerate(compared)
            for side, drug in enumerate((each.drug, each.comparator))
            if drug != NO_COMPARATOR
        ]
        self.sides = pl.DataFrame(
            sides, dict.fromkeys(("comparison", "drug", "side"), pl.Int32), orient="row"
        )
        self.involved = np.isin(np.arange(drugs.size), self.sides["drug"].to_numpy())
        self.waiting: list[pl.DataFrame] = []
        self.counted: list[pl.DataFrame] = []

    def add(self, sets: MatchedSets, histories: Histories) -> None:
        if not self.compared:
            return
        rows = np.flatnonzero(self.involved[histories.drug])
        subject = histories.subject[rows]
        matched = np.searchsorted(sets.offsets, subject, side="right") - 1
        batch = len(self.waiting) << 32
        found = {
            "condition": np.repeat(sets.condition, np.diff(sets.strata))[matched],
            "set": batch + matched,
            "subject": batch + subject.astype(np.int64),
            "is_control": ~sets.is_case[subject],
            "windows": histories.windows[subject],
            "drug": histories.drug[rows],
            "exposed": histories.exposed[rows],
        }
        self.waiting.append(pl.DataFrame(found))
        if sum(map(len, self.waiting)) > ROWS_AT_ONCE:
            self._count()

    def observed(self) -> Iterator[tuple[Comparison, Observed]]:
        self._count()
        empty = pl.DataFrame(schema=dict.fromkeys([*KEY, "count"], pl.Int64))
        rows = _add_up(self.counted).sort(KEY) if self.counted else empty
        own = rows.partition_by("comparison", as_dict=True)
        for at, each in enumerate(self.compared):
            yield each, _tabulate(own.get((at,), empty), each.conditions)

    def _count(self) -> None:
        if not self.waiting:
            return
        rows = pl.concat(self.waiting).join(self.sides, on="drug")
        units = _members(rows, self.exclude_users_of_both)
        if self.by_set:
            units = units.group_by("comparison", "condition", "set").agg(pl.col("members").sort())
        self.counted.append(units.group_by(KEY).agg(count=pl.len().cast(pl.Int64)))
        self.waiting = []
        if sum(map(len, self.counted[1:])) > len(self.counted[0]):
            self.counted = [_add_up(self.counted)]


def _add_up(counted: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counted).group_by(KEY).sum()


def _members(rows: pl.DataFrame, exclude_users_of_both: bool) -> pl.DataFrame:
    """A row and a code for each subject of each comparison."""
    exposed, side = pl.col("exposed"), pl.col("side")
    rows = rows.with_columns(own=exposed * (1 - side), other=exposed * side)
    subjects = rows.group_by("comparison", "subject").agg(
        pl.col("condition", "set", "is_control", "windows").first(), pl.col("own", "other").sum()
    )
    if exclude_users_of_both:
        subjects = subjects.filter((pl.col("own") == 0) | (pl.col("other") == 0))
    own, other, windows, is_control = (
        subjects[name].to_numpy() for name in ("own", "other", "windows", "is_control")
    )
    states = [np.bitwise_count(bits) for bits in (own & ~other, other & ~own, own & other)]
    neither, focal = windows - np.bitwise_count(own | other), (own & 1) + 2 * (other & 1)
    code = np.ravel_multi_index((focal, neither, *states), PATTERN) * GROUPS + is_control
    return subjects.select("comparison", "condition", "set", members=pl.Series(code))


def _tabulate(rows: pl.DataFrame, conditions: Array) -> Observed:
    rows = rows.filter(pl.col("condition").is_in(conditions.tolist())).with_row_index("kind")
    if rows.schema["members"] == pl.List:
        rows = rows.explode("members")
    code, group = np.divmod(rows["members"].to_numpy(), GROUPS)
    codes, pattern = np.unique(code, return_inverse=True)
    focal, *windows = np.unravel_index(codes, PATTERN)
    condition = np.searchsorted(conditions, rows["condition"].to_numpy())
    counts, sets = np.zeros((conditions.size, GROUPS, codes.size)), rows["count"].to_numpy()
    np.add.at(counts, (condition, group, pattern), sets)
    patterns, kind = Patterns(np.column_stack(windows), focal), rows["kind"].to_numpy()
    return Observed(patterns, counts, condition, kind, sets, group * codes.size + pattern)
