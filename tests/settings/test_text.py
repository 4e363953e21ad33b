import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.errors import InputError
from surveil.settings import text
from surveil.settings.text import parse_id, read_text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_ending_give_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"NAME:\xa0Café €{ending}RUN: 1{ending}".encode(encoding))
    assert read_text(tmp_path / "a") == "NAME: Café €\nRUN: 1\n"


def test_a_stray_windows_letter_does_not_garble_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("Sjögren, Ménière, ".encode() + "Behçet".encode("cp1252"))
    assert read_text(tmp_path / "a") == "Sjögren, Ménière, Behçet"


def test_another_alphabet_in_its_code_page(tmp_path):
    sentence = "DATABASE NAME: База данных страховых случаев за прошлый год"
    (tmp_path / "a").write_bytes(sentence.encode("cp1251"))
    assert read_text(tmp_path / "a") == sentence


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"PK\x03\x04\x14\0\0\0workbook", "not plain text"),
        (b"{\\rtf1 123}", "not plain text"),
        ("123".encode("utf-16")[:-1], "cut off"),
        (b"1\n" + b"1" * 100_001, "line 2 is longer"),
        (b"1\n" * 2**20, "larger than 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_small_text_is_refused(tmp_path, monkeypatch, content, complaint):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read_text(tmp_path / "a")


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="Cannot read"):
            read_text(path)


@given(st.integers(-(2**63), 2**63 - 1), st.sampled_from(["{}", "{}.0", '" {}"', "{:,}", "{},0"]))
def test_ids_keep_every_digit(value, spelling):
    assert parse_id(spelling.format(value)) == value


def test_exponents_are_read_only_when_no_digit_is_lost():
    assert (parse_id("1e+05"), parse_id("1.2e+07")) == (100_000, 12_000_000)
    for rounded in ("1.23457E+17", "1,23457E+17", "1.12E+06", "1.11808e+06", "1.5e+17"):
        with pytest.raises(ValueError, match="rounded"):
            parse_id(rounded)
