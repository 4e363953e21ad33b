"""Text as editors and spreadsheets save it: its encodings, line endings and spellings of an id."""

import codecs
import re
from decimal import Decimal
from pathlib import Path

from surveil.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
MAX_LINE_LENGTH = 100_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = str.maketrans("\xa0\u2007\u202f", "   ", "\ufeff\u200b\u200e\u200f\x1a")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_PLAIN_ID = re.compile(r"([+-]?[0-9]{1,40})(?:\.0*|,00?)?")
_GROUPED_ID = re.compile(r"-?[1-9][0-9]{0,2}([,' \xa0\u202f])[0-9]{3}(?:\1[0-9]{3}){0,5}")
_SCIENTIFIC = re.compile(r"[+-]?[0-9]{1,20}(?:[.,][0-9]{1,20})?[eE]\+?[0-9]{1,3}")


def read_text(path: Path) -> str:
    """The text of a parameter file or list, with every line ending as a line feed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_FILE_BYTES >> 20} MB, the limit for a parameter file "
            "or list. Check that it is the right file."
        )
    try:
        text = decode(data)
    except UnicodeError:
        raise InputError(f"{path} is cut off or damaged. Save it again as UTF-8 text.") from None
    if "\0" in text or text.startswith(("{\\rtf", "%PDF", "PK\x03\x04")):
        raise InputError(f"{path} is not plain text. Save it as a text or CSV file.")
    lines = re.split(r"\r\r\n|\r\n|[\n\r\x85\u2028\u2029]", text.translate(_INVISIBLE))
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {number} is longer than {MAX_LINE_LENGTH:,} characters, the limit. "
                "Put one entry on each line."
            )
    return "\n".join(lines)


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 codec of a file that starts so; None if ASCII stands for itself."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def decode(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding)
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("utf-8-sig", errors="surrogateescape")
    start = text[:100_000]
    if 2 * len(_STRAY_BYTE.findall(start)) >= len(re.findall(r"[^\0-\x7f]", start)):
        return data.removeprefix(codecs.BOM_UTF8).decode(_code_page(data), errors="replace")
    # Mostly UTF-8, with a few letters pasted in from a Windows program.
    return _STRAY_BYTE.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _code_page(data: bytes) -> str:
    # Detectors guess wildly from a few accents, so they are asked only about other alphabets.
    foreign = re.findall(rb"[\x80-\xff]+", data[:100_000])
    if sum(len(run) > 2 for run in foreign) <= len(foreign) / 2:
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950", "cp1252"]
    guess = from_bytes(data[:100_000], cp_isolation=pages).best()
    return guess.encoding if guess else "cp1252"


def unquote(text: str) -> str:
    """A value without its padding, its quotes, or the ="..." that keeps Excel from rounding it."""
    return text.strip().removeprefix("=").strip("\"'\u201c\u201d\u2018\u2019").strip()


def parse_id(text: str) -> int:
    """A signed 64-bit id, never by way of a float. The ValueError tells the user what to do."""
    text = unquote(text).replace("\u2212", "-")
    if plain := _PLAIN_ID.fullmatch(text):
        value = int(plain[1])
    elif grouped := _GROUPED_ID.fullmatch(text):
        value = int(text.replace(grouped[1], ""))
    elif _SCIENTIFIC.fullmatch(text):
        value = _exact_scientific(text)
    else:
        raise ValueError("Expected a whole number, in plain digits.")
    if not -(2**63) <= value < 2**63:
        raise ValueError("Expected a whole number that fits in 64 bits.")
    return value


def _exact_scientific(text: str) -> int:
    value = Decimal(text.replace(",", "."))
    if "," not in text and abs(value) < 10**15 and value == int(value):
        digits = len(str(abs(int(value))))
        # R writes 100000 as 1e+05: exactly, in lower case, and only when that is shorter.
        if len(value.as_tuple().digits) >= digits or ("e+" in text and len(text) < digits):
            return int(value)
    raise ValueError(
        "A spreadsheet has rounded this id, and its last digits are lost. "
        "Export it again from the original, with the column as text."
    )


def shown(value: object) -> str:
    """A user's value as a message quotes it: short, and on one line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'
