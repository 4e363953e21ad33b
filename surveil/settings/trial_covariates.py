"""The covariates of a target trial: their names, and how the CDM's records define them."""

import re
from dataclasses import dataclass
from pathlib import Path

from surveil.errors import InputError
from surveil.settings.keys import Kind, list_of
from surveil.settings.text import read_text, shown

BUILT_IN = ("age", "sex", "year")
RESERVED = ("id", "eligible", "treatment", "outcome", "censored")
AT_BASELINE = " at baseline"

_DEFINITION = re.compile(
    r"""(?P<name>[^\W\d]\w*) \s*[=:]\s*
    (?: (?P<visit>visit)s? | (?P<kind>condition|drug|measurement)s? (?P<ids>([\s,]+\d{1,19})+) )
    (?: \s* (?P<comparison>[<>]=?) \s* (?P<limit>-?\d{1,12}(\.\d+)?) )?
    (?: \s+ within \s+ (?P<days>\d{1,5}) \s+ days? )?""",
    re.VERBOSE,
)
_EXAMPLES = (
    '"diabetes = condition 201826 201254", "aspirin = drug 1112807 within 30 days",'
    ' "high_ldl = measurement 3028437 >= 5" or "recent_visits = visits within 90 days"'
)


@dataclass(frozen=True)
class Definition:
    name: str
    kind: str  # condition, drug, measurement or visit
    ids: tuple[int, ...]
    days: int | None  # how far back to look, counting the day itself; None is for ever
    comparison: str | None  # of a measurement's latest value with `limit`
    limit: float

    @property
    def is_value(self) -> bool:
        """Whether it is a measurement's value, rather than a count or a yes or no."""
        return self.kind == "measurement" and self.days is None and self.comparison is None


def read_definitions(path: Path) -> tuple[Definition, ...]:
    definitions: dict[str, Definition] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (text := line.split("#")[0].strip()):
            continue
        place = f"{path}, line {number}: {shown(text)}"
        if not (found := _DEFINITION.fullmatch(text.casefold())):
            raise InputError(f"{place} is not a definition. Write, for example, {_EXAMPLES}.")
        definition = _definition(found)
        if definition.name in (*definitions, *BUILT_IN, *RESERVED, "period"):
            raise InputError(f"{place} uses a name that is taken. Choose another.")
        if definition.comparison and definition.kind != "measurement":
            raise InputError(f"{place} has a limit, which only a measurement can. Remove it.")
        if max(definition.ids, default=0) >= 2**63:
            raise InputError(f"{place} has an id beyond 64 bits. Check it.")
        if definition.days == 0:
            raise InputError(f'{place} looks at no day. For the day itself, write "within 1 day".')
        definitions[definition.name] = definition
    return tuple(definitions.values())


def _definition(found: re.Match[str]) -> Definition:
    return Definition(
        _read_name(found["name"], check=False),
        found["kind"] or found["visit"],
        tuple(sorted(set(map(int, re.findall(r"\d+", found["ids"] or ""))))),
        int(found["days"]) if found["days"] else None,
        found["comparison"],
        float(found["limit"] or 0),
    )


def _read_name(text: str, check: bool = True) -> str:
    """Spelt as the columns of a table are, once they have been read."""
    name = re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
    if check and (not name or name in RESERVED):
        raise ValueError
    return name


def _read_timed_name(text: str) -> str:
    name = re.sub(r"\s+at\s+baseline$", "", text, flags=re.IGNORECASE)
    return _read_name(name) + (AT_BASELINE if name != text else "")


_A_NAME = f"the name of a covariate (not {', '.join(RESERVED)})"
NAMES = list_of(Kind(_A_NAME, _read_name))
TIMED_NAMES = list_of(Kind(f'{_A_NAME}, which may be followed by "at baseline"', _read_timed_name))
