"""From a parameter file and its overrides to Settings, with every error reported at once."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from surveil.errors import InputError
from surveil.settings.keys import Key, Listed, ListFile, squeeze
from surveil.settings.model import Settings
from surveil.settings.text import read_text

MOST_PROBLEMS_SHOWN = 20
SKIPPED = re.compile(r"$|#|```|<\s*(BEGIN|END OF) FILE", re.IGNORECASE)
HINTS = re.compile("0no1yes|0or30|0all1first|0other1|4letters")


@dataclass(frozen=True)
class Line:
    place: str
    name: str
    text: str


def read_settings(path: Path, overrides: Sequence[str] = ()) -> Settings:
    """`overrides` are KEY=VALUE, as --set takes them."""
    problems: list[str] = []
    in_file = [
        (f"{path}, line {number}", line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
    ]
    given = _read_values(in_file, path.parent, problems, skip=_names(overrides))
    given |= _read_values([("--set", line) for line in overrides], path.parent, problems)
    method = given.get("METHOD", "case-control")
    lists = _read_lists(given, method, path.parent, problems)
    settings = _assemble(given | lists, method)
    if not problems:
        groups = [group for group in settings.groups().values() if method in group.methods]
        problems += [f"{path}: {problem}" for group in groups for problem in group.problems()]
    if len(problems) > MOST_PROBLEMS_SHOWN:
        problems[MOST_PROBLEMS_SHOWN:] = [f"... and {len(problems) - MOST_PROBLEMS_SHOWN} more."]
    if problems:
        raise InputError("\n".join(problems))
    return settings


def find_key(name: str) -> Key | None:
    return _SPELLINGS.get(_spelling(name))


def _spelling(name: str) -> str:
    return HINTS.sub("", re.sub(r"^\d*|[\W_]", "", name.strip().lower()))


_SPELLINGS = {
    _spelling(name): key
    for group in Settings().groups().values()
    for key in group.declared().values()
    for name in (key.name, *key.aliases)
}


def _names(overrides: Sequence[str]) -> set[str]:
    lines = _split_lines([("--set", line) for line in overrides], [])
    return {key.name for line in lines if (key := find_key(line.name))}


def _split_lines(lines: list[tuple[str, str]], problems: list[str]) -> Iterator[Line]:
    for place, line in lines:
        # Word processors bring typographic spaces and minus signs; spreadsheets, empty cells.
        line = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", line))
        line = _unquote(line.strip(" \t,;\u200b\ufeff"))
        if SKIPPED.match(line):
            continue
        name, *value = re.split("[:=]", re.split(r"\s#", line)[0], maxsplit=1)
        if value:
            yield Line(place, name.strip(), _unquote(value[0].strip(" \t,;")))
        else:
            problems.append(f'{place}: "{line[:60]}" is not a setting. Expected KEY: value.')


def _unquote(text: str) -> str:
    quoted = re.fullmatch('["\'\u2018\u201c]([^"]*)["\'\u2019\u201d]', text)
    return quoted[1].strip() if quoted else text


def _read_values(
    lines: list[tuple[str, str]], folder: Path, problems: list[str], skip: set[str] | None = None
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    first: dict[str, Line] = {}
    for line in _split_lines(lines, problems):
        key = find_key(line.name)
        if key is None:
            hint = _nearest_key(line.name) if len(problems) < MOST_PROBLEMS_SHOWN else ""
            problems.append(f'{line.place}: "{line.name[:60]}" is not a key.{hint}')
            continue
        if skip and key.name in skip:
            continue
        try:
            value = _read_value(key, line.text, folder)
        except ValueError as error:
            problems.append(f'{line.place}: {key.name} is "{line.text[:60]}". {error}')
            continue
        earlier = first.setdefault(key.name, line)
        if values.setdefault(key.name, value) != value:
            problems.append(
                f'{line.place}: {key.name} is "{line.text}", but "{earlier.text}"'
                f" at {earlier.place}. Keep one."
            )
    return values


def _nearest_key(name: str) -> str:
    nearest = get_close_matches(_spelling(name)[:60], _SPELLINGS, n=1, cutoff=0)
    return f" The nearest is {_SPELLINGS[nearest[0]].name}."


def _read_value(key: Key, text: str, folder: Path) -> Any:
    """A list file is only found here. It is read once it is known to be in use."""
    if not isinstance(key.kind, ListFile):
        try:
            return key.kind.read(text)
        except ValueError:
            raise ValueError(f"Expected {key.kind.expected}.") from None
    words = {"none": None} | {squeeze(word): word for word in key.kind.words}
    if squeeze(text) in words:
        return words[squeeze(text)]
    if path := _find_file(folder / text.replace("\\", "/")):
        return path
    raise ValueError(f"Expected {' or '.join(words)}, or the name of a file in {folder}.")


def _find_file(path: Path) -> Path | None:
    """Whatever its letter case, since a study may come from Windows."""
    try:
        if path.is_file():
            return path
        alike = [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
    except (OSError, ValueError):
        return None
    return alike[0] if len(alike) == 1 and alike[0].is_file() else None


def _read_lists(
    given: dict[str, Any], method: str, folder: Path, problems: list[str]
) -> dict[str, Listed]:
    lists = {}
    for key, _ in _assemble({"METHOD": method}, method).in_use():
        if not isinstance(key.kind, ListFile):
            continue
        usual = _find_file(folder / key.kind.usual_name) if key.kind.usual_name else None
        if isinstance(path := given.get(key.name, usual), Path):
            try:
                lists[key.name] = Listed(path.name, key.kind.read(path))
            except InputError as error:
                problems.append(str(error))
    return lists


def _assemble(values: dict[str, Any], method: str) -> Settings:
    groups: dict[str, Any] = {}
    unused: list[str] = []
    remarks: list[str] = []
    for group_name, group in Settings().groups().items():
        chosen = {}
        for name, key in group.declared().items():
            if key.name in values and method in (key.methods or group.methods):
                chosen[name] = values[key.name]
            elif key.name in values:
                unused.append(key.name)
        groups[group_name] = replace(group, **chosen)
        remarks += groups[group_name].remarks() if method in group.methods else []
    if not values:
        remarks.append("The parameter file sets no key, so every key has its default.")
    if unused:
        remarks.append(f"The {method} design does not use {', '.join(unused)}.")
    return Settings(**groups, remarks=tuple(remarks))
