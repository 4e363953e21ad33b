"""Which files of a folder, or of a zip of one, make up which table."""

import os
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import polars as pl

from surveil.cdm.parquet import ParquetPart
from surveil.cdm.parts import Batch, Kind, Part
from surveil.cdm.sas import SasPart
from surveil.cdm.stored import DAMAGED, StoredFile
from surveil.cdm.text_tables import TextPart
from surveil.errors import InputError
from surveil.files import digest

_TABLE_SUFFIX = re.compile(
    r"(\.(snappy|zstd|gzip|gz))?\.(?P<format>parquet|parq|pq|sas7bdat|xpt|csv|tsv|tab|psv|txt|dat)"
    r"(\.(gz|gzip|bz2|xz|zst|zstd|zip))?$|\.(gz|bz2|xz|zst)$",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(r"readme|licen[cs]e|manifest|desktop\.ini|thumbs\.db", re.IGNORECASE)


@dataclass(frozen=True)
class Folder:
    path: Path
    inside: PurePosixPath | None = None  # the folder inside the zip at `path`

    @property
    def label(self) -> str:
        return str(self.path)

    def tables(self) -> list[tuple[str, str]]:
        """Each table's name, with the file or folder that holds it."""
        return [
            (_TABLE_SUFFIX.sub("", entry), entry)
            for entry, is_folder in self._entries("")
            if (is_folder or _TABLE_SUFFIX.search(entry)) and not _is_hidden(entry)
        ]

    def parts(self, entry: str) -> list[Part]:
        if (entry, False) in self._entries(""):
            return [_part(self._file(entry))]
        return [_partitioned(_part(self._file(name)), name) for name in self._files_below(entry)]

    def _files_below(self, folder: str) -> Iterator[str]:
        entries = self._entries(folder)
        commits = (f"{folder}/{entry}" for entry, _ in entries if entry.startswith("_committed_"))
        removed = {name for commit in commits for name in _removed_by(self._file(commit))}
        for entry, is_folder in entries:
            if entry in ("_delta_log", ".hoodie", "_temporary"):
                raise InputError(
                    f"{self._file(folder).label} holds {entry}, so its files may be out of date "
                    "or unfinished. Export the table as plain Parquet."
                )
            if _is_hidden(entry) or entry in removed:
                continue
            if is_folder:
                yield from self._files_below(f"{folder}/{entry}")
            elif not _NOT_DATA.match(entry) and not entry.endswith((".crc", ".json", ".md")):
                yield f"{folder}/{entry}"

    def _file(self, name: str) -> StoredFile:
        if self.inside is None:
            return StoredFile(self.path / name)
        return StoredFile(self.path, str(self.inside / name))

    def _entries(self, folder: str) -> list[tuple[str, bool]]:
        """The names in a folder, each with whether it is a folder too."""
        try:
            if self.inside is None:
                with os.scandir(self.path / folder) as entries:
                    return sorted((entry.name, entry.is_dir()) for entry in entries)
            with zipfile.ZipFile(self.path) as archive:
                members = [PurePosixPath(m.filename) for m in archive.infolist() if not m.is_dir()]
        except DAMAGED as error:
            raise StoredFile(self.path).unreadable(error) from None
        parent = self.inside / folder
        below = [name.relative_to(parent).parts for name in members if parent in name.parents]
        return sorted({(names[0], len(names) > 1) for names in below})


def open_zip(path: Path) -> Folder:
    """A zip may wrap its tables in a folder, or in several."""
    folder = Folder(path, PurePosixPath())
    while len(tables := [each for each in folder.tables() if not _NOT_DATA.match(each[0])]) == 1:
        entry = tables[0][1]
        inner = Folder(path, (folder.inside or PurePosixPath()) / entry)
        if not any(not name.startswith("part") for name, _ in inner.tables()):
            break
        folder = inner
    return folder


def _removed_by(commit: StoredFile) -> list[str]:
    """Databricks lists the parts that an overwrite replaced, and deletes them only later."""
    with commit.open() as file:
        listed = re.search(rb'"removed"\s*:\s*\[(.*?)\]', file.read(), re.DOTALL)
    return re.findall(r'"(.*?)"', listed[1].decode()) if listed else []


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$"))


def _part(file: StoredFile) -> Part:
    suffix = _TABLE_SUFFIX.search(file.label)
    named = (suffix["format"] or "").lower() if suffix else ""
    if named in ("sas7bdat", "xpt"):
        return SasPart(file, f".{named}")
    if named in ("parquet", "parq", "pq"):
        return ParquetPart(file)
    with file.open() as content:
        return ParquetPart(file) if content.read(4) == b"PAR1" else TextPart(file)


def _partitioned(part: Part, name: str) -> Part:
    folders = [unquote(folder).partition("=") for folder in name.split("/")[1:-1]]
    values = tuple((column, value) for column, equals, value in folders if equals)
    return _Partition(part, values) if values else part


@dataclass(frozen=True)
class _Partition:
    """A part in folders such as year_of_birth=1950, where Spark keeps a column's value."""

    part: Part
    values: tuple[tuple[str, str], ...]

    @property
    def label(self) -> str:
        return self.part.label

    @property
    def columns(self) -> list[str]:
        own = self.part.columns
        return own and own + [name for name, _ in self.values if name not in own]

    def cut(self) -> list[tuple[Part, int]]:
        return [(replace(self, part=part), rows) for part, rows in self.part.cut()]

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        own = {name: kind for name, kind in columns.items() if name in self.part.columns}
        added = [
            pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String).alias(name)
            for name, value in self.values
            if name not in own
        ]
        for batch in self.part.read(own or {self.part.columns[0]: "text"}, peek):
            yield replace(batch, frame=batch.frame.with_columns(added))

    def checksum(self, known: dict[str, str]) -> str:
        return digest(self.part.checksum(known), self.values)
