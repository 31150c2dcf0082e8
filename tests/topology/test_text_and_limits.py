import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.cells import as_text_cell
from polyconsensus.topology.tables.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_text_is_decoded_by_its_marks(save, encoding):
    assert read_text(save('name = "é"\r\nseed = 1\r\n'.encode(encoding)), None) == 'name = "é"\nseed = 1\n'


def test_a_code_page_matters_only_outside_comments(save):
    assert read_text(save("# é\nseed = 1".encode("cp1252")), None).endswith("seed = 1")
    path = save('seed = 1\nname = "é"'.encode("cp1252"))
    assert read_text(path, "cp1252").endswith('"é"')
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read_text(path, None)
    with pytest.raises(InputError, match="not a known text encoding"):
        read_text(path, "base64")


@pytest.mark.parametrize(("name", "said"), [("", "a folder"), ("absent", "no such file"), ("a\0b", "NUL")])
def test_what_is_not_a_file(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        read_text(tmp_path / name, None)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b" \n", "empty"),
        (b"PK\x03\x04rest", "zip archive"),
        (b"\x80\x04rest", "pickle"),
        (b"1 2\n2 \x003\n", "line 2: there is a NUL"),
        (gzip.compress(b"1 2\n" * 100, mtime=0)[:-6], "cut short"),
    ],
    ids=range(5),
)
def test_what_is_not_text(refusal, content, said):
    assert said in refusal(content)


@pytest.mark.parametrize(
    ("limit", "value", "content", "said"),
    [
        ("FILE_BYTES", 1000, "1 2\n" * 251, "is over the limit"),
        ("FILE_BYTES", 1000, gzip.compress(b"1 2\n" * 251, mtime=0), "once decompressed"),
        ("FILE_LINES", 10, "1 2\n" * 11, "10 lines"),
        ("FILE_CELLS", 10, "1" + "," * 11, "10 cells"),
        ("FILE_CELLS", 10, "1 " * 11, "10 cells"),
        ("FILE_ELEMENTS", 10, "<graphml>" + "<a/>" * 10, "10 tags"),
        ("NODES", 3, "1 2\n2 3\n3 4\n", "line 3: 4 sensors are over the limit"),
        ("LINKS", 2, "1 2\n2 3\n3 4\n", "3 links are over the limit"),
    ],
    ids=range(8),
)
def test_size_limits(refusal, monkeypatch, limit, value, content, said):
    monkeypatch.setattr(limits, limit, value)
    assert said in refusal(content)


@pytest.mark.parametrize(("start", "level"), [('{"nodes": ', "["), ("<graphml>", "<a>"), ("graph [", " a [")])
def test_deep_nesting_is_refused(refusal, start, level):
    assert "nesting is deeper" in refusal(start + level * 100_000)


@pytest.mark.parametrize("root", ["graphml", "gexf"])
def test_xml_entities_are_never_expanded(refusal, save, root):
    laughs = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    outside = f'<!ENTITY e9 SYSTEM "{save("private", "other.txt").as_uri()}">'
    for entities in (laughs, outside):
        assert "never expanded" in refusal(f"<!DOCTYPE {root} [{entities}]><{root}>&e9;</{root}>")


@pytest.mark.parametrize(
    ("text", "cell"), [("=1+1", "'=1+1"), ("@a", "'@a"), ("\t=1", "'\t=1"), ("-1+1", "'-1+1"), ("-3", "-3"), ("a", "a")]
)
def test_formulas_stay_text(text, cell):
    assert as_text_cell(text) == cell


def test_an_edge_list_is_read_without_the_heavy_readers(save):
    script = (
        "import sys, polyconsensus.topology.formats.export, polyconsensus.topology.readings.load;"
        "from polyconsensus.topology.formats.load import NetworkRequest, load_network;"
        "load_network(sys.argv[1], None, NetworkRequest());"
        "print({'networkx', 'scipy.io', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(save("1 2\n"))]
    assert subprocess.check_output(command, text=True, cwd=Path(limits.__file__).parents[1]).strip() == "set()"
