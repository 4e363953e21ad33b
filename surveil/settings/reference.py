"""The tables of docs/parameters.md. `python -m surveil.settings.reference FILE` renews them."""

import sys
from pathlib import Path

from surveil.settings.keys import METHODS, Group, Key, ListFile
from surveil.settings.model import Settings, show

MARKER = (
    "<!-- The rest is made from surveil/settings/ by: python -m surveil.settings.reference -->\n"
)
HEADING = "| Key | Default | Values | Meaning |\n|---|---|---|---|\n"


def renewed(page: str) -> str:
    tables = "".join(map(_table, Settings().groups().values()))
    return page.partition(MARKER)[0] + MARKER + tables


def _table(group: Group) -> str:
    used = "" if group.methods == METHODS else f"For {', '.join(group.methods)}.\n\n"
    rows = "".join(map(_row, group.declared().values()))
    return f"\n## {group.title}\n\n{used}{HEADING}{rows}"


def _row(key: Key) -> str:
    default, values = f"`{show(key, key.default)}`", key.kind.expected
    if isinstance(key.kind, ListFile):
        default = f"`{key.kind.usual_name}`, if there" if key.kind.usual_name else default
        values = f"{', '.join(['none', *key.kind.words])}, or a file with {values}"
    name = f"{key.number}. `{key.name}`" if key.number else f"`{key.name}`"
    only = f" Only for {', '.join(key.methods)}." if key.methods else ""
    cells = (name, default, values, key.help + only)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(renewed(path.read_text(encoding="utf-8")), encoding="utf-8")
