"""`surveil report`: every report of a folder, from the files that its runs left."""

from pathlib import Path

import polars as pl

from surveil.errors import InputError
from surveil.files import whole
from surveil.output.manifest import Manifest, read_manifest
from surveil.output.report.run_page import write_report


def redraw(folder: Path) -> list[Path]:
    """A run that cannot be drawn does not hold up the others."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the --out folder of a run.")
    manifests = {
        path: found for path in sorted(folder.glob("*.json")) if (found := read_manifest(path))
    }
    if not manifests:
        raise InputError(f"{folder} holds no run's manifest. Name the --out folder of a run.")
    problems = [problem for path, found in manifests.items() if (problem := _draw(path, found))]
    if problems:
        drawn = len(manifests) - len(problems)
        raise InputError("\n".join([*problems, *[f"Redrew the other {drawn}."] * (drawn > 0)]))
    return [path.with_suffix(".html") for path in manifests]


def _draw(path: Path, manifest: Manifest) -> str | None:
    """What went wrong, if anything."""
    scores, page = path.with_suffix(".parquet"), path.with_suffix(".html")
    if not scores.is_file():
        return (
            f"Cannot draw {page}: {scores.name} is not there."
            " Run the study again with parquet among its OUTPUTS."
        )
    try:
        with whole(page) as draft:
            write_report(manifest, {**_side_tables(path, manifest), "scores": scores}, draft)
    except (OSError, pl.exceptions.PolarsError) as error:
        return f"Cannot draw {page}: {str(error).splitlines()[0]}"
    except (KeyError, TypeError) as error:
        return f"Cannot draw {page}: {path.name} is damaged ({error}). Run the study again."
    return None


def _side_tables(path: Path, manifest: Manifest) -> dict[str, Path]:
    """They are NAME_STEM.parquet, where every other Parquet file begins as the stem does."""
    files = [path.parent / Path(name).name for name in manifest["files"]]
    named = {file.name.split("_")[0]: file for file in files if file.suffix == ".parquet"}
    named.pop(manifest["stem"].split("_")[0], None)
    return named
