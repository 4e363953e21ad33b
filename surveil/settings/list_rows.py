"""The rows of a list, told apart from its title, header and comments."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from surveil.errors import InputError
from surveil.settings.text import parse_id, read_text, shown, unquote

_COMMENT = re.compile(
    r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|//|--\s).*|^([-=+|\s]+|sep=.|\(\d+ rows?\))$"
)
_WORD = re.compile(r'=?"[^"]*"|[^\s,;|]+')
# Beside a stronger separator, a comma between digits belongs to its number.
_WORD_WITH_COMMAS = re.compile(r'=?"[^"]*"|(?:[^\s,;|]|(?<=\d),(?=\d))+')
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d(:\d\d)?|\d{4}-\d{2,4}")


@dataclass(frozen=True)
class Row:
    path: Path
    number: int
    text: str

    def words(self) -> list[str]:
        pattern = _WORD_WITH_COMMAS if re.search(r"[\t;|]", self.text.strip()) else _WORD
        return [word for word in map(unquote, pattern.findall(self.text)) if word]

    def fields(self, separator: str) -> list[str]:
        if separator == " ":
            return self.words()
        cells = next(csv.reader([self.text], delimiter=separator, skipinitialspace=True))
        return [unquote(cell) for cell in cells]

    def separator(self) -> str:
        outside_quotes = re.sub(r'"[^"]*"', "x", self.text).rstrip()
        return next((mark for mark in "\t;|," if mark in outside_quotes), " ")

    def id(self, word: str) -> int:
        try:
            return parse_id(word)
        except ValueError as error:
            raise self.error(str(error), word) from None

    def error(self, advice: str, value: str | None = None) -> InputError:
        value = self.text.strip() if value is None else value
        return InputError(f"{self.path}, line {self.number}: cannot read {shown(value)}. {advice}")


def read_rows(path: Path) -> tuple[Row | None, list[Row]]:
    """The last line above the data, which may be a header, and the rows of data."""
    lines = read_text(path).split("\n")
    rows = [Row(path, number, _without_comment(line)) for number, line in enumerate(lines, 1)]
    rows = [row for row in rows if row.words()]
    first = next((index for index, row in enumerate(rows) if not _is_title(row)), None)
    if first is None:
        found = f" (line {rows[0].number} is {shown(rows[0].text)})" if rows else ""
        raise InputError(
            f"{path} lists no ids{found}. Put the concept ids in it, one entry a line, "
            "or remove the file."
        )
    # Where names come first, "low dose aspirin 12" is a row like the rest, and no title.
    while first and not is_id(rows[first].words()[0]) and is_id(rows[first - 1].words()[-1]):
        first -= 1
    for row in rows[first:]:
        if row.text.count('"') % 2 and re.search(r'(^|[\s,;|])"[^"]+$', row.text):
            raise row.error("A quote is never closed. Keep each entry on one line.")
    return (rows[first - 1] if first else None), rows[first:]


def is_id(word: str) -> bool:
    try:
        parse_id(word)
    except ValueError:
        return False
    return True


def resembles_id(word: str) -> bool:
    """True of 1204, and of what was meant to be an id, as 12O4 and 1.2E+17; not of B12."""
    digits = sum(letter.isdigit() for letter in word)
    return is_id(word) or (digits >= max(3, len(word) / 2) and not _DATE.match(word))


def _without_comment(line: str) -> str:
    if line.lstrip(' \t"').startswith("#") and not re.match(r"\W*#(N/A|[A-Z/0]+[!?])", line):
        return ""
    return line if '"' in line else _COMMENT.sub("", line)


def _is_title(row: Row) -> bool:
    words = row.words()
    if words[0][0].isdigit() or words[0][0] == "#" or resembles_id(words[0]):
        return False
    numbers = [word for word in words if resembles_id(word)]
    if len(words) > 2 and row.separator() in " ,":
        # A sentence may hold a year or a version, but not a number as long as a concept id.
        short = all(len(word) < 5 for word in numbers)
        return short and (len(numbers) < len(words) / 2 or bool(_year_in(numbers)))
    return not numbers or (len(numbers) == 1 and _year_in(numbers))


def _year_in(words: list[str]) -> bool:
    return any(re.fullmatch(r"\(?20[0-4]\d\)?", word) for word in words)
