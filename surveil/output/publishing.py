"""Moving finished files into the output folder, without ever mixing two runs' results."""

import os
from dataclasses import dataclass
from pathlib import Path

from surveil.engine.workspace import Workspace
from surveil.errors import InputError
from surveil.files import whole, write_json
from surveil.output.manifest import Identity, Manifest, read_manifest
from surveil.output.stems import ANALYSES, Stems

# A copy of the manifest, from before the first file moves until the last has.
UNDER_WAY = "publishing.json"


@dataclass(frozen=True)
class Staged:
    folder: Path  # holds the files that the manifest lists
    manifest: Manifest
    tables: dict[str, Path]  # Parquet files, whether or not OUTPUTS asks for them


def refuse_to_replace(out: Path, stems: Stems, identity: Identity, workspace: Workspace) -> None:
    names = [f"{stems.main}.{suffix}" for suffix in ("json", "txt", "parquet", "xpt", "html")]
    present = [name for name in [*names, f"Summary_{stems.main}.txt"] if (out / name).exists()]
    if not present:
        return
    earlier = _earlier(out, stems, workspace)
    if not earlier:
        reason = "has no manifest to say how it was made"
    elif (
        earlier[0]["fingerprint"] != identity.fingerprint
        and earlier[0]["choices"] == identity.choices
    ):
        reason = "was made from other data"
    elif changed := sorted(dict(earlier[0]["choices"].items() ^ identity.choices.items())):
        reason = f"was made with other settings ({', '.join(changed)})"
    else:
        return
    raise InputError(
        f"{out / present[0]} {reason}. Give this run a RUN NUMBER of its own, or use --overwrite."
    )


def publish(staged: Staged, out: Path, stems: Stems, workspace: Workspace) -> list[Path]:
    """The earlier run's files go first, and the manifest comes last."""
    names = sorted(staged.manifest["files"], key=lambda name: name == f"{stems.main}.json")
    for name in names:
        with (staged.folder / name).open("rb+") as file:
            os.fsync(file.fileno())
    for analysis in ANALYSES:  # a page that `surveil report` drew is in no manifest
        (out / f"{stems.of(analysis)}.html").unlink(missing_ok=True)
    for manifest in _earlier(out, stems, workspace):
        for name in sorted(manifest["files"], key=lambda name: name == f"{stems.main}.json"):
            if stems.base in name:  # a manifest is no licence to delete anything else
                (out / Path(name).name).unlink(missing_ok=True)
    with whole(workspace.own / UNDER_WAY) as draft:
        write_json(draft, staged.manifest)
    for name in names:
        (staged.folder / name).replace(out / name)
    (workspace.own / UNDER_WAY).unlink()
    return [out / name for name in [*names, f"{stems.main}.log"]]


def _earlier(out: Path, stems: Stems, workspace: Workspace) -> list[Manifest]:
    found = map(read_manifest, (out / f"{stems.main}.json", workspace.own / UNDER_WAY))
    return [manifest for manifest in found if manifest]
