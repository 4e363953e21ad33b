"""CSV and TSV files, read in blocks of whole rows."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice, pairwise
from typing import IO, Any

from surveil.cdm.parts import PIECE_ROWS, Batch, Kind, Part
from surveil.cdm.stored import StoredFile
from surveil.cdm.text_blocks import BadRow, parse_block, records
from surveil.cdm.text_layout import MAX_ROW_BYTES, TextLayout, find_layout
from surveil.errors import InputError

BLOCK_BYTES = 2**23
WORTH_A_KERNEL = 24 * 2**20  # bytes: a smaller file is parsed sooner than numba is loaded
_USUAL_COMPRESSION = 4


@dataclass(frozen=True)
class TextPart:
    file: StoredFile
    span: range | None = None  # bytes of a plain file; None is everything below the header

    @property
    def label(self) -> str:
        return self.file.label

    @cached_property
    def layout(self) -> TextLayout:
        return find_layout(self.file)

    @property
    def columns(self) -> list[str]:
        return list(self.layout.columns)

    def cut(self) -> list[tuple[Part, int]]:
        row_bytes, plain = self.layout.row_bytes, self.file.is_plain()
        rows = int(self._text_bytes() / row_bytes)
        if not plain or self.layout.recode_from or rows <= PIECE_ROWS:
            return [(self, rows)]
        spans = [range(*ends) for ends in pairwise(self._row_starts(-(-rows // PIECE_ROWS)))]
        return [(replace(self, span=span), int(len(span) / row_bytes)) for span in spans if span]

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        offset, is_large = 0, self._text_bytes() >= WORTH_A_KERNEL
        for block in self._blocks(2**16 if peek else BLOCK_BYTES):
            try:
                frame = parse_block(block, self.layout, columns, is_large)
            except BadRow as bad:
                raise InputError(f"{self._line(offset, bad.line)}: {bad}") from None
            yield Batch(frame, partial(self._place, offset, block))
            offset += len(block)

    def checksum(self, known: dict[str, str]) -> str:
        return self.file.checksum(known)

    def _text_bytes(self) -> int:
        return self.file.size() * (1 if self.file.is_plain() else _USUAL_COMPRESSION)

    def _row_starts(self, pieces: int) -> list[int]:
        """Evenly spaced offsets at which rows start, and the end of the file."""
        with self._below_header() as file:
            starts = [file.tell()]
            size = self.file.size()
            for piece in range(1, pieces):
                quotes, stop = 0, size * piece // pieces
                while block := file.read(max(0, min(2**18, stop - file.tell()))):
                    quotes += _quotes(block)
                _finish_row(file, quotes, self.label)
                starts.append(file.tell())
        return [*starts, size]

    @contextmanager
    def _below_header(self) -> Iterator[IO[Any]]:
        with self.file.open() as stream:
            file: IO[Any] = stream if self.file.is_plain() else io.BufferedReader(stream)  # type: ignore[type-var]
            if self.layout.recode_from:
                file = io.TextIOWrapper(file, self.layout.recode_from, newline=None)
            for _ in range(self.layout.header_lines):
                file.readline()
            yield file

    def _blocks(self, size: int) -> Iterator[bytes]:
        with self._below_header() as file:
            if self.span:
                file.seek(self.span.start)
            left = len(self.span) if self.span else 2**63
            while block := self._as_bytes(file.read(min(size, left))):
                if len(block) < left:
                    block += self._as_bytes(_finish_row(file, _quotes(block), self.label))
                yield block[:left]
                left = max(0, left - len(block))

    def _as_bytes(self, data: bytes | str) -> bytes:
        if isinstance(data, bytes):
            return data
        # Latin-1 gives back the bytes as they were, with only their line endings changed.
        return data.encode("latin-1" if self.layout.recode_from == "latin-1" else "utf-8")

    def _place(self, offset: int, block: bytes, row: int) -> str:
        try:
            line = next(islice(records(block, self.layout), row, None), (row, []))[0]
        except BadRow:
            line = row
        return self._line(offset, line)

    def _line(self, offset: int, line: int) -> str:
        """Lines are counted only now that one has to be named."""
        with self._below_header() as file:
            left = offset + (self.span.start - file.tell() if self.span else 0)
            while left > 0 and (block := self._as_bytes(file.read(BLOCK_BYTES))):
                line += block.count(b"\n", 0, left)
                left -= len(block)
        return f"{self.label}, line {self.layout.header_lines + line + 1}"


def _quotes(text: Any) -> int:
    quote = '"' if isinstance(text, str) else b'"'
    return int(text.count(quote)) if quote in text else 0


def _finish_row(file: IO[Any], quotes: int, label: str) -> Any:
    """Read on to the end of a line that is outside quotes, given the `quotes` seen so far.

    A stray quote is never closed, so after a row's greatest length any line ending will do.
    """
    lines, length = [], 0
    while True:
        line = file.readline(MAX_ROW_BYTES)
        if len(line) == MAX_ROW_BYTES:
            raise InputError(
                f"{label} has a line of more than {MAX_ROW_BYTES:,} characters, the limit. "
                "Check that it is a table with one row a line."
            )
        lines.append(line)
        quotes, length = quotes + _quotes(line), length + len(line)
        if not line or quotes % 2 == 0 or length > MAX_ROW_BYTES:
            return line[:0].join(lines)
