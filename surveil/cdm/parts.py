"""What every format offers: a table is made of parts, and a part gives batches as stored."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import polars as pl

BATCH_ROWS = 2**20
PIECE_ROWS = 3 * BATCH_ROWS

Kind = Literal["id", "number", "date", "text", "infer"]
# What a bare number means in a date column, besides 20200131.
Clock = Literal["none", "sas days", "epoch seconds"]


@dataclass(frozen=True)
class Batch:
    frame: pl.DataFrame
    place: Callable[[int], str]  # where a row of the frame is, as "person.csv, line 7"
    clock: Clock = "none"


class Part(Protocol):
    """A file or a table of a server, or a range of one. Picklable."""

    @property
    def label(self) -> str: ...

    @property
    def columns(self) -> list[str]:
        """The names as they are stored; none for a file with nothing in it."""

    def cut(self) -> list[tuple["Part", int]]:
        """Ranges that can be read independently, each with a rough count of its rows."""

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        """Some columns, in any type: a kind is only a hint. To `peek` is to take small batches."""

    def checksum(self, known: dict[str, str]) -> str:
        """Changes whenever the content does. `known` keeps the checksums already taken."""


def key(name: str) -> str:
    """What is left of a name without its case, spaces and underscores."""
    return re.sub(r"[\W_]", "", name.casefold())


def snake(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def by_row(label: str, rows_before: int) -> Callable[[int], str]:
    return lambda row: f"{label}, row {rows_before + row + 1}"


def first_line(error: BaseException) -> str:
    """A library's complaint, short enough to stand inside a message of ours."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(". ")
