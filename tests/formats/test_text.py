import codecs

import pytest

from restorer.errors import FindingsError, InputError
from restorer.formats.text import parse_json, read_json, read_json_lines, read_text
from restorer.network.model import Limits

TEXT = '{"name": "Süd €"}\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_every_encoding_gives_the_same_text(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert read_text(tmp_path / "file") == TEXT


def test_a_code_page_is_never_guessed_in_silence(tmp_path, caplog, monkeypatch):
    (tmp_path / "file").write_bytes("\nŁęka".encode("cp1250"))
    read_text(tmp_path / "file")
    assert "line 2: is not UTF-8, so it was read as Windows-1252" in caplog.text
    monkeypatch.setenv("RESTORER_CODE_PAGE", "cp1250")
    assert read_text(tmp_path / "file") == "\nŁęka"


def test_a_stray_byte_does_not_spoil_the_rest(tmp_path):
    (tmp_path / "file").write_bytes("Süd, Mühle, Höhe\n".encode() + b"\xe9")
    with pytest.raises(InputError, match="line 2: is not valid UTF-8"):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ('{\n"a": 1,\n"b": }', "line 3, column 6"),
        ('{"id": "L1", "max_a": 1, "max_a": 2}', "'max_a' is given twice in the object with id 'L1'"),
        ("[" * 33 + "]" * 33, "nested deeper"),
        ("1" * 5000, "too many digits"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_json(text, "file")


def test_brackets_in_text_are_not_nesting():
    assert parse_json('["\\"' + "[" * 100 + '"]', "file") == ['"' + "[" * 100]


def test_a_model_reports_every_field(tmp_path):
    (tmp_path / "file").write_text('{"v_min_pu": NaN, "vmax": 1}')
    with pytest.raises(FindingsError) as error:
        read_json(tmp_path / "file", Limits)
    assert {finding.field for finding in error.value.findings} == {"v_min_pu", "v_max_pu", "vmax"}


def test_json_lines_skip_blank_lines_and_report_every_bad_one(tmp_path):
    good = '{"v_min_pu": 0.9, "v_max_pu": 1.1}\n'
    (tmp_path / "file").write_text(f"{good}\n{good}")
    assert read_json_lines(tmp_path / "file", Limits) == [Limits(v_min_pu=0.9, v_max_pu=1.1)] * 2
    (tmp_path / "file").write_text(f'{good}\n{{\n{{"v_min_pu": 0.9}}')
    with pytest.raises(FindingsError, match=r"(?s)line 3: column 2.*line 4: v_max_pu: is missing"):
        read_json_lines(tmp_path / "file", Limits)


def test_a_stray_zero_byte_does_not_make_a_file_utf16(tmp_path):
    (tmp_path / "file").write_bytes(TEXT.replace("name", "na\0me").encode())
    assert read_text(tmp_path / "file") == TEXT
