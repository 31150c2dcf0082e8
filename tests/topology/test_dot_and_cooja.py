import pytest


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("graph G {\n a -- b;\n b -- c\n}", "a-b b-c"),
        ('/* x */ // y\nSTRICT DiGraph "my net" { graph [rankdir=LR]; a -> b -> c [color="]"] }', "a-b b-c"),
        ("digraph {\n graph [bb=1]\n a:p:n -> b:q }", "a-b"),
        ("graph { a -- {b c} d, e -- a }", "a-b a-c a-d a-e"),
        ("graph { subgraph s { a; b } -- c; subgraph s { d } -- e }", "a-c a-e b-c b-e d-e"),
        ('graph { "New " + "York" -- "say \\"hi\\""; size = "4,4"\n# line\n}', 'New York-say "hi"'),
        ("graph { a [label=<<b>x -- y</b>>]; a--1.5; -2--a; Köln--a }", "1.5-a -2-a Köln-a"),
    ],
)
def test_dot_is_read_by_its_grammar(load, links, content, expected):
    assert links(load(content)) == expected


def test_dot_defaults_hold_from_there_on_and_inside_their_block(load):
    network = load("graph { edge [pdr=0.9]; a -- b; { edge [pdr=0.5]; b -- c } c -- d; d -- e [pdr=0.1] }")
    assert network.up_probability.tolist() == [0.9, 0.5, 0.9, 0.1]


def test_dot_positions_take_a_radius(load, links):
    assert links(load('graph { a [pos="0,0!"]; b [pos="3,4"]; c [pos="9,9"] }', radius=5.0)) == "a-b"


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("graph {\n a -> b }", "line 2: DOT has `--` here"),
        ("graph {\n a -- b", "line 2: the DOT ends"),
        ("graph {\n\n 1a -- b }", "line 3: '1a' is neither"),
        ("graph { a }\ngraph { b }", "line 2: a second graph"),
        ("graph " + "{" * 500, "nesting"),
    ],
)
def test_dot_refusals(refusal, content, said):
    assert said in refusal(content)


def simulation(medium, settings="<transmitting_range>30</transmitting_range>", is_new=False):
    def mote(name, x):
        place = f'<pos x="{x}" y="0"/>' if is_new else f"<x>{x}</x><y>0</y><z>0.0</z>"
        return (
            f"<mote><interface_config>cooja.interfaces.Position{place}</interface_config>"
            f"<interface_config>\n cooja.MspMoteID\n<id>{name}</id></interface_config></mote>"
        )

    motes = mote(7, 0) + mote(8, 15) + mote(9, 45)
    return (
        f'<?xml version="1.0"?>\n<simconf><simulation><radiomedium>\n cooja.radiomediums.{medium}\n{settings}'
        f"</radiomedium>{f'<motetype>{motes}</motetype>' if is_new else motes}</simulation>"
        "<plugin><plugin_config><mote>0</mote></plugin_config></plugin></simconf>"
    )


@pytest.mark.parametrize("is_new", [False, True])
def test_cooja_links_motes_within_its_radio_range(load, links, is_new):
    network = load(simulation("UDGM", is_new=is_new))
    assert (links(network), network.radius, network.up_probability) == ("7-8 8-9", 30, None)
    assert links(load(simulation("UDGM", is_new=is_new), radius="20m")) == "7-8"


@pytest.mark.parametrize(("medium", "expected"), [("UDGM", [0.7, 0.4]), ("UDGMConstantLoss", [0.4, 0.4])])
def test_cooja_success_ratios_become_probabilities(load, medium, expected):
    settings = (
        "<transmitting_range>30</transmitting_range>"
        "<success_ratio_tx>0.8</success_ratio_tx><success_ratio_rx>0.5</success_ratio_rx>"
    )
    assert load(simulation(medium, settings)).up_probability == pytest.approx(expected)


def test_cooja_may_list_its_links(load, links):
    edges = "".join(
        f"<edge><source>{one}</source><dest>Radio<radio>{other}</radio><ratio>{ratio}</ratio></dest></edge>"
        for one, other, ratio in [(7, 9, 0.9), (9, 7, 0.6), (7, 8, 1)]
    )
    network = load(simulation("DirectedGraphMedium", edges))
    assert (links(network), network.up_probability.tolist()) == ("7-9", [0.6])


def test_another_medium_needs_a_radius(load, links, refusal):
    assert "--radius" in refusal(simulation("MRM"))
    assert links(load(simulation("MRM"), radius=20.0)) == "7-8"
