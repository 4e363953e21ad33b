"""How a setting is declared. The parser, its errors and the reference page all come from this."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any, ClassVar

METHODS = (
    "case-control",
    "sccs",
    "case-crossover",
    "case-time-control",
    "sequence-symmetry",
    "target-trial",
)
MAX_DAYS = 999_999


@dataclass(frozen=True)
class Kind:
    """A type of value. `read` raises ValueError unless the text is what `expected` describes."""

    expected: str
    read: Callable[[str], Any]


@dataclass(frozen=True)
class ListFile:
    """A value that names a list beside the parameter file, or is `none` or one of `words`."""

    expected: str
    read: Callable[[Path], tuple[Any, ...]]
    usual_name: str | None = None  # used when it exists and the key is not given
    words: tuple[str, ...] = ()


@dataclass(frozen=True)
class Listed:
    """The content of a list file."""

    name: str
    rows: tuple[Any, ...]

    def __str__(self) -> str:
        return self.name

    def column(self, position: int) -> list[int]:
        return sorted({row[position] for row in self.rows})


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind | ListFile
    default: Any
    help: str
    aliases: tuple[str, ...] = ()
    methods: tuple[str, ...] | None = None  # those that use it, where fewer than use its group
    number: int | None = None  # in the CC_v5 specification


def key(name: str, kind: Kind | ListFile, default: Any, help: str, **more: Any) -> Any:
    """Declare a field of a Group. `str` of a value that is not plain must show all of it."""
    return field(default=default, metadata={"key": Key(name, kind, default, help, **more)})


@dataclass(frozen=True)
class Group:
    """Settings that belong together."""

    title: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = METHODS

    @classmethod
    def declared(cls) -> dict[str, Key]:
        return {each.name: each.metadata["key"] for each in fields(cls)}

    def problems(self) -> list[str]:
        """What is wrong with these values taken together. Asked only of groups in use."""
        return []

    def remarks(self) -> list[str]:
        """What is allowed, but may not be what was meant."""
        return []


def whole_number(low: int, high: int, example: str = "") -> Kind:
    def read(text: str) -> int:
        found = re.fullmatch(
            r"([+-]?(?:[0-9]{1,20}|[1-9][0-9]{0,2}(?:,[0-9]{3})+))(\.0{1,2})?", text
        )
        if not found or not low <= (value := int(found[1].replace(",", ""))) <= high:
            raise ValueError
        return value

    return Kind(example or f"a whole number from {low:,} to {high:,}", read)


def days(low: int = 0) -> Kind:
    return whole_number(low, MAX_DAYS, f"a whole number of days from {low:,} to {MAX_DAYS:,}")


def number(low: float, high: float) -> Kind:
    def read(text: str) -> float:
        if not (math.isfinite(value := float(text)) and low <= value <= high):
            raise ValueError
        return value

    return Kind(f"a number from {low:g} to {high:g}, with a decimal point if any", read)


def squeeze(text: str) -> str:
    """What is left to compare when letter case, spaces, hyphens and underscores do not matter."""
    return re.sub(r"[\s_-]+", "", text).lower()


def one_of(*words: str, **meanings: Any) -> Kind:
    """One of `words`, or a word of `meanings`, which stands for its value."""
    values = {squeeze(word): word for word in words} | meanings
    return Kind(_either([*words, *meanings]), lambda text: _look_up(values, text))


def any_of(*words: str) -> Kind:
    """Some of `words`, in the order declared."""
    values = {squeeze(word): word for word in words}

    def read(text: str) -> tuple[str, ...]:
        chosen = [] if squeeze(text) == "none" else [_look_up(values, t) for t in _items(text)]
        return tuple(word for word in words if word in chosen)

    return Kind(f"none, or any of {', '.join(words)}, with commas between", read)


def list_of(kind: Kind) -> Kind:
    def read(text: str) -> tuple[Any, ...]:
        return () if squeeze(text) == "none" else tuple(map(kind.read, _items(text)))

    return Kind(f"none, or a list with commas between, each {kind.expected}", read)


def optional(kind: Kind, word: str = "none") -> Kind:
    return Kind(
        f"{word}, or {kind.expected}",
        lambda text: None if squeeze(text) in (word, "") else kind.read(text),
    )


def matching(pattern: str, expected: str) -> Kind:
    def read(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError
        return text

    return Kind(expected, read)


def _read_date(text: str) -> date:
    if not 1800 <= (value := date.fromisoformat(text.replace("/", "-"))).year <= 2400:
        raise ValueError
    return value


def _items(text: str) -> list[str]:
    items = [item.strip() for item in re.split("[,;]", text) if item.strip()]
    if not items:
        raise ValueError
    return items


def _look_up(values: dict[str, Any], text: str) -> Any:
    if (word := squeeze(text)) not in values or text.startswith("-"):
        raise ValueError
    return values[word]


def _either(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


_SWITCH = dict.fromkeys(["0", "0.0", "no", "n", "false", "off"], False)
_SWITCH |= dict.fromkeys(["1", "1.0", "yes", "y", "true", "on"], True)

SWITCH = Kind("0 or 1 (no or yes)", lambda text: _look_up(_SWITCH, text))
DATE = Kind("a date in the years 1800 to 2400, such as 2020-01-31", _read_date)
NAME = matching(r"[^\x00-\x1f]{1,200}", "a name of up to 200 characters")
