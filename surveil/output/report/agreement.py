"""The same pairs in several runs: which to show, how well the runs agree, and how far they move."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.manifest import Manifest
from surveil.output.ordering import first_of_each_pair
from surveil.output.ranking import strongest
from surveil.output.report.listings import Row
from surveil.output.report.reading import pairs_in, rows_of
from surveil.signals.calibration import passes_diagnostics

MOST_PAIRS = 500
MOST_ESTIMATES = 10_000  # on one page
MOST_SAMPLED = 100_000


@dataclass(frozen=True)
class Run:
    values: dict[str, str]  # of the keys that were varied; empty where the design has no such key
    manifest: Manifest
    scores: Path

    @property
    def label(self) -> str:
        return ", ".join(filter(None, self.values.values()))


@dataclass(frozen=True)
class Agreement:
    rows: list[Row | None]  # of one pair, in each run
    support: float  # the votes of the runs that find it raised
    weakest: float | None  # the lowest lower limit among those runs

    @property
    def scores(self) -> list[float]:
        return [row["score"] for row in self.rows if row and row["score"]]


def votes(runs: Sequence[Run]) -> list[float]:
    """Where designs differ, each has one vote, which its runs share. Otherwise each run has one."""
    designs = Counter(run.manifest["method"] for run in runs)
    return [1 / designs[run.manifest["method"]] if len(designs) > 1 else 1 for run in runs]


def agreements(runs: Sequence[Run]) -> list[Agreement]:
    """The best supported pairs first. Each run's strongest are there too, even if it is alone."""
    most = min(MOST_PAIRS, max(MOST_ESTIMATES // len(runs), 20))
    support = _support(runs)
    leaders = [_strongest(run, most) for run in runs]
    in_turn = [own[rank] for rank in range(most) for own in leaders if rank < len(own)]
    pairs = list(dict.fromkeys([*support.head(most // 2).select(IDS).rows(), *in_turn]))[:most]
    found = [_by_pair(run, pairs) for run in runs]
    chosen = pl.DataFrame(pairs, dict.fromkeys(IDS, pl.Int64), orient="row")
    ranked = _ranked(chosen.join(support, IDS, how="left", maintain_order="left"))
    return [
        Agreement([own.get((drug, condition)) for own in found], votes or 0, weakest)
        for drug, condition, votes, weakest in ranked.iter_rows()
    ]


def typical_changes(runs: Sequence[Run]) -> list[float | None]:
    """For each run, the median factor between a pair's score there and in the first."""
    every = runs[0].manifest["rows"] // MOST_SAMPLED + 1
    first, changes = _sample(runs[0], every), []
    for run in runs:
        both = first.join(_sample(run, every), IDS)
        gaps = np.abs(np.log(both["score"].to_numpy() / both["score_right"].to_numpy()))
        changes.append(float(np.exp(np.median(gaps))) if gaps.size else None)
    return changes


def _support(runs: Sequence[Run]) -> pl.DataFrame:
    """Of every pair that any run finds raised, best first."""
    found = pl.DataFrame()
    for run, vote in zip(runs, votes(runs), strict=True):
        raised = [
            rows.filter(pl.col("ci_lower") > 1, passes_diagnostics(rows)).select(
                *IDS, support=pl.lit(vote, pl.Float64), weakest="ci_lower"
            )
            for rows in pairs_in(run.scores, ["ci_lower", "passes_diagnostics"])
        ]
        together = pl.concat([found, *raised], how="diagonal").group_by(IDS)
        found = together.agg(pl.col("support").sum(), pl.col("weakest").min())
    return _ranked(found.with_columns(pl.col("support").round(6)).sort(IDS))


def _ranked(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("support", "weakest", descending=True, nulls_last=True, maintain_order=True)


def _strongest(run: Run, most: int) -> list[Pair]:
    best = [strongest(rows, most) for rows in pairs_in(run.scores, ["score", "p", "status"])]
    return strongest(pl.concat(best), most).select(IDS).rows()


def _by_pair(run: Run, pairs: list[Pair]) -> dict[Pair, Row]:
    rows = first_of_each_pair(rows_of(run.scores, pairs))
    return dict(zip(rows.select(IDS).rows(), rows.to_dicts(), strict=True))


def _sample(run: Run, every: int) -> pl.DataFrame:
    chosen = (pl.col(IDS[0]).hash(1) ^ pl.col(IDS[1]).hash(2)) % every == 0
    chunks = pairs_in(run.scores, ["score"])
    return pl.concat(rows.filter(chosen, pl.col("score") > 0) for rows in chunks)
