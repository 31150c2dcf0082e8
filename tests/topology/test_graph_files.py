import json

import networkx as nx
import pytest

WRITERS = {
    "graphml": nx.generate_graphml,
    "gexf": nx.generate_gexf,
    "gml": nx.generate_gml,
    "pajek": nx.generate_pajek,
    "json": lambda graph: [json.dumps(nx.node_link_data(graph, edges="edges"), indent=1)],
    "older json": lambda graph: [json.dumps(nx.node_link_data(graph, edges="links"))],
}


def written(kind, graph):
    return "\n".join(WRITERS[kind](graph))


def graphml(body, keys=""):
    return f'<graphml>{keys}<graph edgedefault="undirected">\n<node id="a"/><node id="b"/>\n{body}</graph></graphml>'


@pytest.mark.parametrize("kind", WRITERS)
def test_what_networkx_writes_is_recognised_by_content(load, links, kind):
    graph = nx.MultiGraph([("New York", "Köln"), ("Köln", "New York"), ("Köln", "007"), ("007", "007")])
    graph.add_node("alone")
    network = load(written(kind, graph))
    assert (network.ids, links(network)) == (("007", "Köln", "New York", "alone"), "007-Köln Köln-New York")
    assert (network.dropped_loops, network.dropped_repeats) == (1, 1)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_weight_is_a_probability_only_on_request(load, links, kind):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 0.9), ("b", "a", 1e-05), ("b", "c", 0.5)])
    assert load(written(kind, graph)).up_probability is None
    assert links(load(written(kind, graph))) == "a-b b-c"
    network = load(written(kind, graph), probability_column="weight")
    assert (links(network), network.up_probability.tolist()) == ("a-b", [1e-05])


@pytest.mark.parametrize("kind", WRITERS)
def test_options_without_effect_are_refused(refusal, kind):
    content = written(kind, nx.path_graph("ab"))
    assert "--radius has no effect" in refusal(content, radius=1.0)
    assert "--header has no effect" in refusal(content, header=True)
    assert "--min-delivery has no effect" in refusal(content, min_delivery=0.5)
    assert "Leave out --topology-format" in refusal(content, topology_format="edges")


def test_json_carries_any_id_and_exact_numbers(load):
    ids = ["", " a ", "\x00", "\r\n", "#", "NaN", "e\u0301", "\u00e9", "😀"]
    nodes = [{"id": name, "pos": [place / 3, -1e-300, 1.125]} for place, name in enumerate(ids)]
    network = load(json.dumps({"nodes": nodes, "links": [{"source": "", "target": "#", "up_probability": 0.1 + 0.2}]}))
    assert dict(zip(network.ids, network.positions.tolist(), strict=True)) == {n["id"]: n["pos"] for n in nodes}
    assert network.up_probability.tolist() == [0.1 + 0.2]


def test_json_ids_that_are_numbers_or_tuples(load, links):
    assert links(load(written("json", nx.grid_2d_graph(1, 2)))) == "(0, 0)-(0, 1)"
    assert load('{"nodes": [{"id": 1.50}, {"id": 12345678901234567890}], "links": []}').ids == (
        "1.50",
        "12345678901234567890",
    )


def test_d3_links_count_places(load, links):
    content = '{"nodes": [{"name": "z"}, {"name": "y"}, {"name": "x"}], "links": [{"source": 0, "target": 1}]}'
    assert links(load(content)) == "y-z"


def test_nodes_without_links_are_linked_by_radius(load, links):
    nodes = [{"id": name, "x": x, "y": 0} for name, x in zip("abc", (0, 1, 3), strict=True)]
    assert links(load(json.dumps({"nodes": nodes}), radius=1.0)) == "a-b"


def test_gml_with_parallel_links_repeated_labels_and_missing_coordinates(load, links):
    network = load("""Creator "a [tool]"
        graph
        [ label "two
            lines" # a comment
          node [ id 0 label "None" Longitude 6.5 Latitude 50 ] node [ id 007 label "None" self 1 ]
          edge [ source 0 target 007 key 0 pdr 5e-1 ] edge [ source 007 target 0 key 0 pdr 0.75 ]
        ]""")
    assert (links(network), network.dropped_repeats, network.positions) == ("0-007", 1, None)
    assert network.up_probability.tolist() == [0.5]


@pytest.mark.parametrize("place", ["graphics [ x 1.5 y 2 ]", "pos 1.5 pos 2", "Longitude 1.5 Latitude 2"])
def test_gml_positions(load, place):
    assert load(f"graph [ node [ id 1 {place} ] ]").positions.tolist() == [[1.5, 2]]


def test_gexf_in_gephis_namespace(load, links):
    network = load(
        """<?xml version="1.0" encoding="ISO-8859-1"?>
        <gexf xmlns="http://www.gexf.net/1.3" xmlns:viz="http://www.gexf.net/1.3/viz" version="1.3"><graph>
        <nodes><node id="é" label="x"><viz:position x="1" y="-2" z="0"/></node>
        <node id="b" label="x"><viz:position x="3" y="4" z="0"/></node><node id="c"><viz:position x="5" y="6"/></node>
        </nodes><edges><edge source="é" target="b"/><edge source="b" target="c" weight="0.5"/></edges>
        </graph></gexf>""".encode("latin-1"),
        probability_column="weight",
    )
    assert (links(network), network.up_probability.tolist()) == ("b-c b-é", [0.5, 1])
    assert network.positions.tolist() == [[3, 4], [5, 6], [1, -2]]


def test_graphml_defaults_groups_and_mixed_directions(load, links):
    keys = '<key id="d0" for="edge" attr.name="PDR"><default>0.5</default></key>'
    body = """<node id="group"><graph><node id="c"/></graph></node><edge source="a" target="b"/>
        <edge source="b" target="c" directed="true"><data key="d0">0.25</data></edge>
        <edge source="c" target="b" directed="true"/><edge source="a" target="c" directed="true"/>"""
    network = load(graphml(body, keys))
    assert (network.ids, links(network), network.up_probability.tolist()) == (tuple("abc"), "a-b b-c", [0.5, 0.25])


@pytest.mark.parametrize(
    "sections",
    [
        "*Edges\n1 2\n*Arcs\n1 3 2.0 c Blue\n",
        "*Edgeslist\n1 2 3\n",
        "*Matrix\n0 1 1\n0 0 0\n0 0 0\n",
        "*edges\n1 2\n1 3\n*Partition kinds\n*Vertices 3\n1\n1\n2\n",
    ],
)
def test_pajek_sections(load, links, sections):
    assert links(load('% about\n*Network x\n*Vertices 3\n1 "same"\n2 "same"\n' + sections)) == "1-2 1-3"


@pytest.mark.parametrize(
    ("content", "line", "said"),
    [
        (graphml('<edge source="a" target="typo"/>'), 3, "'typo', which is not declared"),
        (graphml('<node id="a"/>'), 3, "listed twice, first on line 2"),
        (graphml('<edge source="a"/>'), 3, "no target"),
        (graphml("<hyperedge/>"), 3, "hyperedge"),
        (graphml("</graph><graph>"), 3, "2 graphs"),
        (graphml("")[:-5], 3, "damaged or cut short"),
        (graphml('<node id="é"/>').encode("cp1252"), 3, "--encoding"),
        ('<!DOCTYPE graphml SYSTEM "graphml.dtd">' + graphml('<node id="&eacute;x"/>'), 3, "'&eacute;' is not XML"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]", 3, "undefined target '2'"),
        ("graph [\nnode [ id 1 ]\nnode [ id 1 ]\n]", 3, "duplicated"),
        ("graph [\nnode [ id 1 ]\nnode [ label 1 ]\n]", 3, "no 'id'"),
        ("graph [\nnode [ id 1\nid 2 ] ]", 3, "given twice"),
        ("graph [\nnode [ id 1 ]", 2, "brackets"),
        ("graph [ node [ id 1 ] ]\ngraph [ node [ id 1 ] ]", 2, "more than one graph"),
        ('{"nodes": [{"id": 1},\n{"id": "1"}], "links": []}', 2, "listed twice"),
        ('{"nodes": [{"id": 1}], "links": [\n{"source": 1, "x": {},\n"target": 2}]}', 2, "not declared"),
        ('{"nodes": [\n{"id": 1, "id": 2}], "links": []}', 2, "key 'id' twice"),
        ('{"nodes": [\n{"id": null}], "links": []}', 2, 'no "id"'),
        ('{"nodes": [\n{"id": "\\ud800"}], "links": []}', 2, "control character"),
        ('{"nodes": [],\n"links": [],}', 2, "trailing commas"),
        ('{"nodes": [{"id": 1}]}', 1, '"links" or "edges"'),
        ("[[0, 1], [1, 2]]", 1, "not a node-link graph"),
        (written("json", nx.DiGraph([(0, 1, {"pdr": 0.5})])), 14, "save the graph as undirected"),
        (written("older json", nx.Graph([(0, 1, {"pdr": 0.5}), (1, 2, {})])), 1, "probability is missing"),
        ("*Vertices 2\n*Edges\n1 3\n", 3, "not declared"),
        ("*Vertices 2\n1 New York\n", 2, "quotes"),
        ("*Vertices 2\n*Matrix\n0 1\n", 2, "not 2 × 2"),
        ("*Vertices 2\n*Edges\n1 2\n*Vertices 2\n", 4, "second network"),
        ("*Vertices 99999999999\n", 1, "over the limit"),
        ("<!DOCTYPE html>\n<title>Not found</title>\n", 1, "web page"),
        ("c made by a solver\np edge 2 1\ne 1 2\n", 1, "DIMACS"),
    ],
)
def test_refusals_name_the_line_and_the_cause(refusal, content, line, said):
    message = refusal(content)
    assert message.startswith(f", line {line}: ")
    assert said in message


def gexf(body):
    return f'<gexf xmlns:viz="v"><graph>{body}</graph></gexf>'


def test_heights_count_unless_they_are_all_equal(load, links):
    pajek = '*Vertices 3\n1 "a" 0.1 0.1 0.0\n2 "b" 0.1 0.1 0.9 ic Red\n3 "c" 0.2 0.1 0.0\n'
    assert links(load(pajek, radius=0.15)) == "a-c"
    assert load(pajek.replace("0.9", "0.0")).positions.shape == (3, 2)
    places = {"a": 'x="0" y="0"', "b": 'x="0" y="0" z="10"', "c": 'x="1" y="0" z="0"'}
    nodes = "".join(f'<node id="{name}"><viz:position {place}/></node>' for name, place in places.items())
    assert links(load(gexf(f"<nodes>{nodes}</nodes>"), radius=1.5)) == "a-c"


def test_a_dynamic_gexf_weight_overrides_the_static_one(load):
    content = gexf(
        '<attributes class="edge" mode="dynamic"><attribute id="weight" title="Weight"/></attributes>'
        '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes><edges><edge source="a" target="b" weight="1">'
        '<attvalues><attvalue for="weight" value="0.2" start="1"/></attvalues></edge>'
        '<edge source="b" target="c" weight="0.5"/></edges>'
    )
    assert load(content, probability_column="weight").up_probability.tolist() == [0.2, 0.5]


def test_a_nested_graphml_graph_has_its_own_edgedefault(load, links):
    def edge(one, other):
        return f'<edge source="{one}" target="{other}"><data key="pdr">0.9</data></edge>'

    inner = f'<graph edgedefault="undirected"><node id="b"/><node id="c"/>{edge("b", "c")}</graph>'
    outer = f'<node id="a"/><node id="g">{inner}</node>{edge("a", "b")}{edge("b", "a")}{edge("a", "c")}'
    assert links(load(f'<graphml><graph edgedefault="directed">{outer}</graph></graphml>')) == "a-b b-c"


def test_an_omitted_pajek_weight_is_1(load):
    assert load("*Vertices 3\n*Edges\n1 2 0.5\n2 3\n", probability_column="weight").up_probability.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("*Vertices 5 2\n*Matrix\n1 1 0\n0 1 1\n", "1-3 1-4 2-4 2-5"),
        ('*Vertices 3\n*Arcs :1 "a"\n*Arcs :2 "b"\n*Arcs\n1: 1 2 1\n2: 2 3 1\n', "1-2 2-3"),
        ("%%MatrixMarket matrix coordinate unsigned-integer symmetric\n3 3 2\n2 1 1\n3 2 1\n", "1-2 2-3"),
        (
            '{"nodes": [{"id": [[0, 0], [0, 1]]}, {"id": 1}], "edges": [{"source": [[0, 0], [0, 1]], "target": 1}]}',
            "1-((0, 0), (0, 1))",
        ),
    ],
)
def test_rarer_parts_of_the_formats(load, links, content, expected):
    assert links(load(content)) == expected
