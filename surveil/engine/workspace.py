"""The intermediate folder, which runs with different stems share.

    intermediate/splits/KEY/       splits, for any run with that key
    intermediate/runs/STEM/splits  the key of the splits that this run uses
    intermediate/runs/STEM/KEY/    its checkpoints

Splits stay for as long as some run, whether going, interrupted or kept, names them.
"""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from surveil.engine.checkpoints import FORMAT_VERSION, make_private
from surveil.engine.journal import Journal
from surveil.errors import InputError, RunError, Unreachable
from surveil.files import checksum, digest


@dataclass(frozen=True)
class Workspace:
    out: Path
    stem: str
    journal: Journal

    @property
    def root(self) -> Path:
        return self.out / "intermediate"

    @property
    def own(self) -> Path:
        return self.root / "runs" / self.stem

    def begin(self, identity: str) -> Path:
        """The folder for this run's checkpoints. Any that the stem has from another run go."""
        folder = self.own / digest(FORMAT_VERSION, _code(), identity)
        with self._tidying():
            make_private(folder)
        for stale in self.own.iterdir():
            if stale.is_dir() and stale != folder:
                shutil.rmtree(stale)
        self.journal.log = self.out / f"{self.stem}.log"
        return folder

    @contextmanager
    def splits(self, key: str) -> Iterator[Path]:
        """Only one run at a time checks or builds a set of splits."""
        folder = self.root / "splits" / key
        with self._tidying():
            (self.own / "splits").write_text(key)
            make_private(folder)
        lock = FileLock(folder / "lock", mode=0o600)
        try:
            lock.acquire(timeout=1)
        except Timeout:
            self.journal.say("Waiting for another run to build the same splits")
            lock.acquire()
        try:
            yield folder
        finally:
            lock.release()

    def end(self, delete: bool) -> None:
        with self._tidying():
            if delete:
                shutil.rmtree(self.own, ignore_errors=True)
            named = {file.read_text() for file in self.root.glob("runs/*/splits")}
            for folder in self.root.glob("splits/*"):
                if folder.name not in named:
                    shutil.rmtree(folder, ignore_errors=True)
            for folder in (self.root / "splits", self.root / "runs", self.root):
                with suppress(OSError):
                    folder.rmdir()

    def _tidying(self) -> FileLock:
        return FileLock(self.out / ".intermediate.lock")


@contextmanager
def claim(out: Path, stem: str, journal: Journal) -> Iterator[Workspace]:
    """Hold a stem in the output folder. The system frees the lock even if we are killed."""
    workspace = Workspace(out.resolve(), stem, journal)
    lock = FileLock(workspace.out / f".{stem}.lock")
    with _full_disk_explained(out):
        _acquire(lock, out, stem)
        log = workspace.out / f"{stem}.log"
        fresh, had_log = not workspace.own.exists(), log.exists()
        try:
            yield workspace
        except InputError as error:
            if fresh and not isinstance(error, Unreachable):
                workspace.end(delete=True)
            if not had_log:
                log.unlink(missing_ok=True)
            raise
        except BaseException as error:
            journal.record(f"Stopped by {type(error).__name__} {error}")
            raise
        finally:
            journal.log = None
            lock.release()


def _acquire(lock: FileLock, out: Path, stem: str) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is making {stem} in {out}. Wait for it, or give this one a RUN NUMBER."
        ) from None
    except OSError as error:
        if _is_full_disk(error):
            raise
        raise InputError(
            f"Cannot write to the output folder {out}: {error.strerror}. Choose another --out."
        ) from None


@contextmanager
def _full_disk_explained(out: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_full_disk(error):
            raise
        raise RunError(
            f"The disk that holds {out} is full, or else TMPDIR if the data is compressed. Free"
            " some space and run the same command again: it will resume."
        ) from None


def _is_full_disk(error: Exception) -> bool:
    """polars and pyarrow keep the system's words but not always its number."""
    words = ("No space left on device", "quota exceeded", "not enough space", "File too large")
    number = getattr(error, "errno", None)
    return number in (errno.ENOSPC, errno.EDQUOT) or any(each in str(error) for each in words)


@cache
def _code() -> list[str]:
    """An upgrade may correct a result, so checkpoints from other code are not reused."""
    return [checksum(file) for file in sorted(Path(__file__).parents[1].rglob("*.py"))]
