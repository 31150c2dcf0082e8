import pytest

MATRIX = "0,120,450,900\n120,0,200,700\n450,200,0,250\n900,700,250,0\n"
TABLE = "from,to,cost\n0,1,120\n1,2,200\n2,3,250\n0,2,450\n0,3,900\n"
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n4 4 4\n2 1 120\n3 2 200\n4 3 250\n4 1 900\n"


@pytest.mark.parametrize(
    "content",
    [
        MATRIX,
        MATRIX.replace("900", "inf"),
        MATRIX.replace("900", ""),
        MATRIX.replace("700", "NA"),
        "NaN,120,450,900\n120,NaN,200,700\n450,200,NaN,250\n900,700,250,NaN\n",
        "0\n120,0\n450,200,0\n900,700,250,0\n",
        "0,120,450,900\n0,0,200,700\n0,0,0,250\n0,0,0,0\n",
        ",3,1,2,0\n0,900,120,450,0\n1,700,0,200,120\n2,250,200,0,450\n3,0,700,250,900\n",
        ",0,1,2,3\n0,0,120,,\n1,120,0,200,\n2,,200,0,250\n3,,,250,0\n",
        TABLE,
        TABLE + "1,3,inf\n1,0,300\n2,2,0\n",
        TABLE.partition("\n")[2],
        TABLE.replace("from,to,cost", "a,b,metres"),
    ],
    ids=range(13),
)
def test_distances_are_cut_at_the_radius(load, links, content):
    network = load(content, topology_format="distances", radius=250.0)
    assert (links(network), network.radius, network.warnings) == ("0-1 1-2 2-3", 250, ())


@pytest.mark.parametrize("content", [MATRIX, TABLE])
def test_a_radius_is_enough_where_the_file_looks_like_distances(load, links, content):
    assert links(load(content, radius=200.0)) == "0-1 1-2"


def test_a_sparse_matrix_holds_only_some_distances(load, links):
    assert links(load(MARKET, topology_format="distances", radius=300.0)) == "1-2 2-3 3-4"


def test_sensors_at_one_place_are_linked(load, links):
    network = load("0,0,9,20\n0,0,9,20\n9,9,0,11\n20,20,11,0\n", topology_format="distances", radius=5.0)
    assert (links(network), network.warnings) == ("0-1", ())


def test_zeros_that_cannot_be_distances_are_no_links(load, links):
    network = load("0,4,0,0\n4,0,9,0\n0,9,0,2\n0,0,2,0\n", topology_format="distances", radius=5.0)
    assert links(network) == "0-1 2-3"
    assert "read as no link" in network.warnings[0]


def test_a_dense_matrix_that_is_taken_as_links_warns(load):
    assert "--topology-format distances" in load(MATRIX).warnings[0]
    assert load(MATRIX, topology_format="matrix").warnings == load("0,1,1\n1,0,1\n1,1,0\n").warnings == ()


def test_a_radius_with_a_unit_needs_the_unit_of_the_column(load, links, refusal):
    assert links(load("from,to,distance_km\na,b,0.3\nb,c,0.31\n", radius="300m")) == "a-b"
    assert "plain number" in refusal(TABLE, radius="300m")


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (TABLE, {"radius": None}, "--radius"),
        (TABLE + "1,3,-1\n", {}, "line 7: the distance '-1' is negative"),
        (TABLE + "1,3,far\n", {}, "line 7: the distance is 'far'"),
        (MATRIX.replace("120,0,", "120,5,"), {}, "line 2: sensor '1' is 5 from itself"),
        ("1,2,3,4\n2,3,4,5\n", {}, "leaves open which column is distance"),
        ("0,1,0\n1,0,1\n0,1,0\n", {"topology_format": None}, "--radius has no effect"),
    ],
)
def test_refusals(refusal, content, options, said):
    assert said in refusal(content, **{"topology_format": "distances", "radius": 9.0} | options)


def test_an_empty_diagonal_leaves_open_whether_there_are_ids(load, links, refusal):
    content, options = ",5,9\n5,,7\n9,7,\n", {"topology_format": "distances", "radius": 7.0}
    assert "--no-header" in refusal(content, **options)
    assert links(load(content, header=False, **options)) == "0-1 1-2"
    assert links(load(content, header=True, **options)) == "5-9"
