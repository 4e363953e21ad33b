"""STEM.html: one self-contained page, drawn from a manifest and its Parquet files alone."""

from html import escape
from pathlib import Path

from surveil.output.manifest import Manifest


def write_report(manifest: Manifest, tables: dict[str, Path], path: Path) -> None:
    rows = "".join(
        f"<tr><td>{row['drug_concept_id']}<td>{row['condition_concept_id']}<td>{row['score']}"
        for row in manifest["strongest"]
    )
    path.write_text(
        f"<!doctype html><meta charset=utf-8><title>{escape(manifest['stem'])}</title>"
        f"<p>A signal is a hypothesis, not a finding.<table>{rows}</table>",
        encoding="utf-8",
    )
