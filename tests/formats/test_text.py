import pytest

from labctl import text
from labctl.errors import InputError
from labctl.text import read_text

TEXT = "current: 100 µA\ntemperature: 27 °C\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(save, encoding, end):
    assert read_text(save("a b.txt", TEXT.replace("\n", end).encode(encoding))) == TEXT


def test_one_stray_byte_does_not_garble_the_rest(save):
    assert read_text(save("a.txt", TEXT.encode() + b"caf\xe9")) == TEXT + "café"


def test_the_end_mark_of_dos_is_dropped(save):
    assert read_text(save("a.txt", TEXT + "\x1a")) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"one\ntwo\x00\x00", "line 2: this is binary"),
        (b"PK\x03\x04abc", "save the sheet as CSV"),
        (TEXT.encode("utf-16")[:-1], "cut or damaged"),
    ],
)
def test_what_is_not_text_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        read_text(save("a.txt", content))


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path, save, monkeypatch):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the limit is"):
        read_text(save("a.txt", TEXT))
