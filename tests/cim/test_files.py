"""CIM files as people and Windows save them, and the limits on what they may make the reader do."""

import io
import zipfile

import pytest

from restorer.errors import InputError
from restorer.formats.cim import files
from restorer.formats.load import load_network
from tests.cim.utility import two_feeders

TEXT = two_feeders().text()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read(folder, content, name="model.xml"):
    (folder / name).write_bytes(content)
    return load_network(folder / name)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Model.XML", TEXT.replace("\n", "\r\n").encode("utf-8-sig")),
        ("model.xml", TEXT.encode("utf-16")),
        ("model.xml", TEXT.encode("cp1252")),
        ("model.xml", TEXT.replace("utf-8", "cp850").encode("cp850")),
        ("model.xml", TEXT.replace("utf-8", "ISO-8859-1").encode()),
        ("model.xml", f"\n\n{TEXT}\x1a".encode()),
        ("model.xml", TEXT.replace("\n", "").replace("cim:", "c:").replace("xmlns:cim", "xmlns:c").encode()),
        ("model.xml", TEXT.replace(">true<", ">\n  True\n<").encode()),
        ("model.rdf", TEXT.replace('rdf:ID="_', 'rdf:about="urn:uuid:').replace('"#_', '"urn:uuid:').encode()),
        ("model.ZIP", zipped({"Export 2/model.xml": TEXT, "__MACOSX/._model.xml": b"\0\5", "notes.txt": "hello"})),
        ("model.zip", zipped({"inner.zip": zipped({"../../model.xml": TEXT})})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_same_network_however_it_was_saved(tmp_path, name, content):
    network = read(tmp_path, content, name)
    assert [(switch.id, switch.closed) for switch in network.switches if not switch.protective] == [("Tie É&W", False)]
    assert [(load.id, load.p_kw) for load in network.loads] == [("Town Hall", 900)]
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY name "Town">]', '[<!ENTITY name SYSTEM "{secret}">]', 'SYSTEM "{secret}"']
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_or_outside_reference_is_resolved(tmp_path, doctype, encoding):
    (secret := tmp_path / "secret.txt").write_text("hidden")
    text = TEXT.replace("<rdf:RDF", f"<!DOCTYPE r {doctype.format(secret=secret.as_uri())}><rdf:RDF")
    with pytest.raises(InputError, match="line 2: has a DOCTYPE") as raised:
        read(tmp_path, text.replace("Town", "&name;").encode(encoding))
    assert "hidden" not in str(raised.value)


def test_a_reference_to_another_file_is_not_followed(tmp_path):
    (tmp_path / "nodes.xml").write_text(TEXT)
    text = TEXT.replace('rdf:ID="_node-N 1"', 'rdf:ID="_other"').replace('"#_node-N 1"', '"nodes.xml#_node-N 1"')
    with pytest.raises(InputError, match="in none of the files that were given"):
        read(tmp_path, text.encode())


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.xml", b"", "is not valid XML"),
        ("model.xml", TEXT[:900].encode(), "may have been cut short"),
        ("model.xml", b"<html><body/></html>", "is not a CIM model: it begins with <html>"),
        ("model.xml", TEXT.replace("EnergySource", "Other").encode(), "has no EnergySource"),
        ("model.zip", zipped({"model.xml": TEXT})[:-40], "is not a sound zip file"),
        ("model.zip", zipped({"notes.txt": "hello"}), "holds no .xml or .rdf file"),
        ("model.zip", zipped({"a.xml": " " * 600_000, "b.xml": " " * 600_000}), "more than the limit of 1 MB"),
        ("model.zip", zipped({"a.zip": zipped({"a.xml": " " * 1_100_000})}), "more than the limit of 1 MB"),
        ("model.zip", zipped({"a.zip": zipped({"b.zip": zipped({"c.xml": TEXT})})}), "more than 2 zips deep"),
        ("model.zip", zipped({f"{i}.xml": "" for i in range(1001)}), "more than the limit of 1,000 files"),
        ("model.zip", zipped({"model.xml": TEXT}, zipfile.ZIP_BZIP2), "is not compressed with Deflate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name(tmp_path, monkeypatch, name, content, message):
    monkeypatch.setattr(files, "MAX_CIM_MB", 1)
    with pytest.raises(InputError, match=name) as raised:
        read(tmp_path, content, name)
    assert message in str(raised.value)


def test_a_zip_that_understates_its_size_is_refused(tmp_path):
    content = zipped({"model.xml": " " * 5_000_000}).replace((5_000_000).to_bytes(4, "little"), b"\x64\0\0\0")
    with pytest.raises(InputError, match="is not a sound zip file"):
        read(tmp_path, content, "model.zip")


def test_a_file_that_is_saved_again_is_read_again(tmp_path):
    assert read(tmp_path, TEXT.encode()).loads[0].p_kw == 900
    assert read(tmp_path, TEXT.replace("900000.0", "800000.0").encode()).loads[0].p_kw == 800
