"""How a text table is laid out: its encoding, its separator, and where its header is."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass

from surveil.cdm.parts import key
from surveil.cdm.stored import StoredFile
from surveil.errors import InputError
from surveil.settings.text import decode, unquote, wide_encoding

MAX_ROW_BYTES = 2**20
_SEPARATORS = ",\t;|"
_KEY_COLUMNS = {"personid", "subjectid", "conceptid", "ancestorconceptid", "id"}


@dataclass(frozen=True)
class TextLayout:
    columns: tuple[str, ...]
    separator: str
    recode_from: str | None  # set when the bytes must become UTF-8 lines before they are parsed
    header_lines: int  # down to and including the header
    row_bytes: float  # the mean length of the first rows


def find_layout(file: StoredFile) -> TextLayout:
    with file.open() as stream:
        start = stream.read(MAX_ROW_BYTES // 4)
    recode_from = wide_encoding(start)
    if recode_from:
        start = start.decode(recode_from, errors="ignore").encode()
    if b"\0" in start[:1000]:
        raise InputError(f"{file.label} is not a text table. Save it as CSV or Parquet.")
    if re.search(rb"\r[^\r\n]", start.partition(b"\n")[0]):
        recode_from = recode_from or "latin-1"
    lines = start.removeprefix(codecs.BOM_UTF8)
    lines = re.sub(rb"\r\n?", b"\n", lines) if recode_from else lines
    first = [decode(line).strip("\r\x1a") for line in lines.split(b"\n", 200)[:200]]
    number, separator = _find_header(first)
    columns = _fields(first[number], separator) if any(map(str.strip, first)) else []
    row_bytes = len(lines) / max(1, lines.count(b"\n"))
    return TextLayout(tuple(columns), separator, recode_from, number + 1, max(1.0, row_bytes))


def _fields(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [unquote(cell.replace("\ufeff", "")) for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The first line that names a key column, or else the first that is as wide as the rest."""
    for number, line in enumerate(lines):
        separator = max(_SEPARATORS, key=line.count)
        names = {key(name) for name in _fields(line, separator)} - {""}
        if names & _KEY_COLUMNS and len(names) > 1 and not line.startswith("# "):
            return number, separator
    separator = max(_SEPARATORS, key=lambda mark: sum(mark in line for line in lines))
    rows = [_fields(line, separator) for line in lines]
    widths = Counter(len(row) for row in rows if any(row))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    full = (at for at, row in enumerate(rows) if len(row) == width < 2 * sum(map(bool, row)))
    return next(full, 0), separator
