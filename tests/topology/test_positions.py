import pytest


@pytest.mark.parametrize(
    "content",
    [
        "1 0.5 0\n2 3.5 4\n3 3.5 9.25\n",
        "moteid x_location y_location\n1 0.5 0\n2 3.5 4\n3 3.5 9.25\n",
        "Lab\n\nY (m);X (m);Node ID;Room\n9,25;3,5;3;a\n0;0,5;1;b\n4;3,5;2;c\n",
        "id,x,y\n,[m],[m]\n1,0.5,0\n2,3.5,4\n3,3.5,9.25\n",
    ],
)
def test_sensors_at_most_the_radius_apart_are_linked(load, links, content):
    network = load(content, radius=5.0)
    assert (links(network), network.radius) == ("1-2", 5.0)
    assert network.positions.tolist() == [[0.5, 0], [3.5, 4], [3.5, 9.25]]


def test_height_counts(load, links):
    assert links(load("mac,x,y,z\n0a:01,0,0,0\n0a:02,0,0,1\n0a:03,0,0,3\n", radius=1.5)) == "0a:01-0a:02"


def test_rows_without_ids_are_numbered(load, links):
    assert links(load("x,y\n5,5\n0,0\n0,1\n", radius=1.0)) == "1-2"


def test_a_sensor_behind_a_comment_sign_is_pointed_out(load):
    assert any("line 2" in note for note in load("id,x,y\n#1,0,0\n2,0,1\n", radius=1.0).notes)


def test_an_ambiguous_number_waits_for_the_decimal_flag(load, refusal):
    content = "id;x;y\na;1,500;0\n"
    assert "--decimal" in refusal(content, radius=1.0)
    assert load(content, radius=1.0, decimal="comma").positions.tolist() == [[1.5, 0]]
    assert load(content, radius=1.0, decimal="point").positions.tolist() == [[1500, 0]]


@pytest.mark.parametrize("content", ["id,x,y\n1,2,3\n", "1 21.5 23\n2 24.5 20\n", "1 0 0\n2 0 10\n3 20 0\n4 20 10\n"])
def test_positions_are_not_taken_for_links(refusal, content):
    assert "--radius" in refusal(content)


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("id,x,y\na,0,0\na,1,1\n", {}, "line 3: sensor 'a' already has a position on line 2"),
        ("id,x,y\na,0,0\nb,1,\n", {}, "line 3: y of sensor 'b' is missing"),
        ("id,x,y\na,inf,0\n", {}, "line 2: x of sensor 'a' is 'inf', which is not finite"),
        ("id,lat,lon\na,50,6\n", {}, "such as --radius 2km"),
        ("1 2\n2 3\n", {}, "--columns from,to, without --radius"),
        ("id,x,y\na,0,0\n", {"probability_column": "x"}, "--probability-column has no effect"),
    ],
)
def test_refusals(refusal, content, options, said):
    assert said in refusal(content, radius=1.0, **options)
