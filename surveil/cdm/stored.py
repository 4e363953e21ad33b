"""The bytes of a file, whether it lies in a folder or a zip, compressed or not."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from surveil.cdm.parts import first_line
from surveil.errors import InputError, Unreachable
from surveil.files import checksum

_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK\x03\x04")
# zipfile raises RuntimeError for an encrypted member and for a method that it lacks.
DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class StoredFile:
    path: Path
    member: str | None = None  # its name inside the zip at `path`

    @property
    def label(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}/{self.member}"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content, decompressed as its first bytes ask, whatever its name says."""
        with self._readable(), ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = stack.enter_context(archive.open(self.member))
            yield stack.enter_context(self._decompressed(file))

    def is_plain(self) -> bool:
        """Whether the content can be read from any offset of `path`."""
        with self._readable(), self.path.open("rb") as file:
            return self.member is None and not file.read(8).startswith(_COMPRESSED)

    def size(self) -> int:
        """The bytes it takes up as it is stored."""
        with self._readable():
            if self.member is None:
                return self.path.stat().st_size
            with zipfile.ZipFile(self.path) as archive:
                return archive.getinfo(self.member).compress_size

    @contextmanager
    def on_disk(self, suffix: str) -> Iterator[Path]:
        """A path to the content, for readers that need one. A copy is private and short-lived."""
        if self.is_plain():
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="surveil-") as folder:
            copy = Path(folder) / f"table{suffix}"
            with self.open() as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
            yield copy

    def checksum(self, known: dict[str, str]) -> str:
        if str(self.path) not in known:
            with self._readable():
                known[str(self.path)] = checksum(self.path)
        return known[str(self.path)]

    def unreadable(self, error: BaseException) -> InputError:
        if isinstance(error, OSError) and error.strerror:
            return Unreachable(f"Cannot read {self.label}: {error.strerror}. Check the file.")
        return InputError(
            f"{self.label} is cut off or damaged ({first_line(error)}). Copy or export it again."
        )

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (*DAMAGED, UnicodeError) as error:
            raise self.unreadable(error) from None

    def _decompressed(self, file: IO[bytes]) -> IO[bytes]:
        start = file.read(8)
        file.seek(0)
        gz, bzip, xz, zstd, zipped = (start.startswith(magic) for magic in _COMPRESSED)
        if zstd:
            import pyarrow

            return cast("IO[bytes]", pyarrow.CompressedInputStream(file, "zstd"))
        if zipped:
            return self._only_member(zipfile.ZipFile(file))
        if gz or bzip or xz:
            return cast("IO[bytes]", (gzip if gz else bz2 if bzip else lzma).open(file))
        return file

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise InputError(
                f"{self.label} is a workbook or a zip of several files. Save the table as CSV."
            )
        return archive.open(names[0])
