import json
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.export import WRITERS, export_network
from polyconsensus.topology.formats.load import NetworkRequest, load_network
from polyconsensus.topology.readings.load import load_readings
from polyconsensus.topology.readings.parsing.request import Request

quick = settings(
    max_examples=80, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)

SAMPLES = [
    "source,target,pdr\na,b,0.5\nb,c,1\n",
    "1 2\n2 3\n3 1\n",
    "id;x;y\na;0;1,5\nb;1;1\n",
    ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 2 1\n",
    '<graphml><key id="p" attr.name="pdr"/><graph><node id="a"/><node id="b"/>\n'
    '<edge source="a" target="b"><data key="p">1</data></edge></graph></graphml>',
    '<gexf><graph><nodes><node id="a"/><node id="b"/></nodes>\n'
    '<edges><edge source="a" target="b"/></edges></graph></gexf>',
    'graph [ node [ id 1 label "a" ] node [ id 2 label "b" ] edge [ source 1 target 2 ] ]',
    '{"nodes": [{"id": "a", "pos": [0, 1]}, {"id": 2}], "links": [{"source": "a", "target": 2}]}',
    '*Vertices 2\n1 "a" 0.1 0.2\n2 "b" 0.3 0.4\n*Edges\n1 2 1\n',
    "{}\ndatetime,src,dst,channel,pdr\n2018-01-11 16:00:00,a,b,11,1\n2018-01-11 16:00:01,b,a,11,0.5\n",
]
SPLICES = [b"", b"\xff", *(text.encode() for text in [*'\n\t ,;"#%[]{}<>&*-.0', "null", "1e999", "9" * 30, "é"])]
odd_ids = st.lists(st.sampled_from([*"ab01 \t\n\r\0\"',;#%=-.&<é😀\\", "&amp;", "source"]), max_size=4).map("".join)


@st.composite
def damaged_files(draw):
    content = draw(st.sampled_from(SAMPLES)).encode()
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(st.sampled_from(SPLICES)) + content[start + draw(st.integers(0, 6)) :]
    return content


def read(content, reader=lambda path, **options: load_network(str(path), None, NetworkRequest(**options)), **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.txt")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)


def chances(network):
    ends = [frozenset((network.ids[i], network.ids[j])) for i, j in network.links]
    return dict(zip(ends, network.up_probability.tolist(), strict=True))


@settings(quick, max_examples=400)
@given(damaged_files(), st.sampled_from([{}, {}, {"radius": 2.0}, {"header": True}, {"probability_column": "value"}]))
def test_a_damaged_file_gives_a_sound_network_or_an_input_error(content, options):
    try:
        network = read(content, **options)
    except InputError as error:
        assert "input.txt" in str(error).encode().decode()
        return
    pairs = [tuple(link) for link in network.links.tolist()]
    assert pairs == sorted(set(pairs))
    assert all(0 <= i < j < network.size for i, j in pairs)
    assert len(set(network.ids)) == network.size
    assert network.up_probability is None or all(0 < chance <= 1 for chance in network.up_probability)


@quick
@given(st.dictionaries(st.tuples(st.integers(0, 4), st.integers(0, 4)), st.floats(0, 1)), st.randoms())
def test_a_delivery_table_follows_the_definition_in_any_row_order(table, random):
    table |= {(0, 1): 0.5, (1, 0): 0.75}
    rows = [f"{sender} {receiver} {chance!r}\n" for (sender, receiver), chance in table.items()]
    expected = {
        frozenset((str(sender), str(receiver))): min(chance, table[receiver, sender])
        for (sender, receiver), chance in table.items()
        if sender != receiver and chance > 0 and table.get((receiver, sender), 0) > 0
    }
    # A first row such as `4 4 0.0` could be a line of counts, and is rightly refused unless told.
    network = read("".join(rows), topology_format="delivery", header=False)
    shuffled = read("".join(random.sample(rows, len(rows))), topology_format="delivery", header=False)
    assert chances(network) == expected
    assert (shuffled.ids, shuffled.links.tolist()) == (network.ids, network.links.tolist())


@quick
@given(st.lists(odd_ids, min_size=2, max_size=4, unique=True), st.sampled_from(list(WRITERS)), st.data())
def test_an_export_reads_back_exactly_or_is_refused(ids, extension, data):
    expected = {frozenset((ids[0], other)): data.draw(st.floats(0, 1, exclude_min=True)) for other in ids[1:]}
    edges = [{"source": min(ends), "target": max(ends), "up_probability": p} for ends, p in expected.items()]
    network = read(json.dumps({"nodes": [{"id": name} for name in ids], "links": edges}))
    assert chances(network) == expected
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network" + extension)
        try:
            export_network(network, path)
        except InputError:
            assert extension not in (".json", ".mtx")
        else:
            assert chances(load_network(str(path), None, NetworkRequest())) == expected


@quick
@given(
    st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=6),
    st.sampled_from([(",", "point"), (";", "comma"), (";", "point"), ("\t", "comma"), (" ", "point")]),
    st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_readings_arrive_bit_for_bit(values, convention, encoding):
    separator, decimal = convention
    cells = [repr(value).replace(".", "," if decimal == "comma" else ".") for value in values]
    text = f"id{separator}value\r\n" + "".join(f"s{place}{separator}{cell}\r\n" for place, cell in enumerate(cells))
    ids = [f"s{place}" for place in range(len(values))]
    readings = read(text.encode(encoding), load_readings, ids=ids, request=Request(decimal=decimal))
    assert readings.values.tobytes() == np.array(values).tobytes()
