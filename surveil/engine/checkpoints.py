"""A finished task is a sealed folder: its files, and a seal that vouches for every byte."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from surveil.files import checksum, read_json, write_json

FORMAT_VERSION = 1
SEAL = "seal.json"

Task = Callable[[Path], None]  # writes its results into the empty folder that it is given


def carry_out(task: Task, folder: Path) -> None:
    """Nothing is synced to disk: a file that a power cut leaves short fails its checksum."""
    draft = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=folder.parent))
    try:
        task(draft)
        for file in draft.iterdir():
            file.chmod(0o600)
        write_json(draft / SEAL, _seal(draft, folder.name))
        (draft / SEAL).chmod(0o600)
        try:
            draft.rename(folder)
        except OSError:
            # A cluster may run a task twice, when it loses sight of a worker that carries on.
            if not is_intact(folder):
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def is_intact(folder: Path) -> bool:
    try:
        return bool(read_json(folder / SEAL) == _seal(folder, folder.name))
    except (OSError, ValueError):
        return False


def make_private(folder: Path) -> None:
    """Intermediate files hold patient data, so that only their owner may enter."""
    if not folder.is_dir():
        make_private(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)


def _seal(folder: Path, name: str) -> dict[str, object]:
    files = {file.name: checksum(file) for file in sorted(folder.iterdir()) if file.name != SEAL}
    return {"format_version": FORMAT_VERSION, "task": name, "files": files}
