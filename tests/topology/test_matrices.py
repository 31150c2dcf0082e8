import io

import pytest
import scipy.io
from scipy import sparse

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0 1 0\n1 0 1\n0 1 0\n", "0-1 1-2"),
        ("0 1 0\n0 0 1\n0 0 0\n", "0-1 1-2"),
        ("0.0e+00 2.5e+00 0.0e+00\n2.5e+00 0.0e+00 1.0e+00\n0.0e+00 1.0e+00 0.0e+00\n", "0-1 1-2"),
        ("FALSE;TRUE;FALSE\nTRUE;FALSE;TRUE\nFALSE;TRUE;FALSE\n", "0-1 1-2"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", "0-1 1-2"),
        (",a,e\u0301\na,0,1\n\u00e9,1,0\n", "a-\u00e9"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", "a-b b-c"),
        ("a 0 1 0\nb 1 0 1\nc 0 1 0\n", "a-b b-c"),
        ("a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n", "a-b b-c"),
        ("Site plan\n\nid,a,b,c\na,,1,\nb,1,,1\nc,,1,\n", "a-b b-c"),
        (",b,c,a\na,1,0,0\nb,0,1,1\nc,1,0,0\n", "a-b b-c"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', "1-2 2-3"),
    ],
)
def test_text_matrices(load, links, content, expected):
    network = load(content)
    assert (links(network), network.up_probability, network.dropped_repeats) == (expected, None, 0)


def test_the_format_flag_settles_a_small_square(load, links, refusal):
    content = "1 2 3\n2 3 1\n3 1 2\n"
    assert "--topology-format matrix. The likeliest roles are --columns from,to,_" in refusal(content)
    assert links(load(content, topology_format="edges")) == "1-2 1-3 2-3"
    assert links(load(content, topology_format="matrix")) == "0-1 0-2 1-2"
    assert load(content, topology_format="matrix").dropped_loops == 3


def test_the_header_flag_settles_numeric_ids(load, links, refusal):
    content = "0,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n"
    assert "--header or --no-header" in refusal(content)
    assert links(load(content, header=True)) == "1-2 2-3"
    assert load(content, header=False).size == 4


def test_entries_are_probabilities_only_on_request(load, links):
    content = ",a,b,c\na,0,0.9,0.5\nb,0.7,0,0.2\nc,0,0.4,0\n"
    assert links(load(content)) == "a-b a-c b-c"
    network = load(content, probability_column="value")
    assert (links(network), network.up_probability.tolist()) == ("a-b b-c", [0.7, 0.2])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n", "not a square matrix"),
        (",a,b,c\na,0,2,3\nb,2,0,4\n", "not a square matrix"),
        ("0,1,0,1\n1,0,1\n0,1,0,1\n1,0,1,0\n", "line 2: these 4 rows"),
        ("0,x,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", "line 1: these 4 rows"),
        (",a,b,c\na,0,1,0\nb,1,NaN,1\nc,0,1,0\n", "line 3: an entry is 'NaN'"),
        (",b,a,x\na,1,0,0\nb,0,1,1\nc,1,0,0\n", "line 1: the ids along the top and the side differ in 'c', 'x'"),
        (",a,b,c,note\na,0,1,0,ok\nb,1,0,1,ok\nc,0,1,0,ok\n", "not a square matrix"),
        (BANNER + "2 2 1\n1 2 0,5\n", "line 3: '1 2 0,5' is not `row column value`"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3: '0 1 1' is outside the matrix"),
        (BANNER + "2 2 2\n1 2 1\n", "line 2: this promises 2 entries, and 1 follow"),
        (BANNER + "2 3 1\n1 2 1\n", "line 2: the matrix is 2 × 3"),
        (BANNER + "9999999999 9999999999 1\n1 2 1\n", "sensors are over the limit"),
        (BANNER + "9 9 9999999999\n1 2 1\n", "links are over the limit"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 2 1 0\n", "line 1: a Matrix Market file starts like"),
    ],
)
def test_damaged_matrices(refusal, content, said):
    assert said in refusal(content)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("dense", [False, True])
def test_matrix_market_as_scipy_writes_it(load, links, symmetry, dense):
    matrix = sparse.coo_array([[1, 0.5, 0, 0], [0.5, 0, 0.25, 0], [0, 0.25, 0, 0], [0, 0, 0, 0]])
    saved = io.BytesIO()
    scipy.io.mmwrite(saved, matrix.toarray() if dense else matrix, symmetry=symmetry)
    network = load(saved.getvalue(), probability_column="value")
    assert (network.size, links(network), network.up_probability.tolist()) == (4, "1-2 2-3", [0.5, 0.25])
    assert (network.dropped_loops, network.dropped_repeats) == (1, 0)


def test_matrix_market_with_a_short_banner_and_a_stored_zero(load, links):
    content = "%MatrixMarket matrix coordinate integer symmetric\n% note\n\n3 3 3\n2 1 +4\n% more\n3 2 1\n3 1 0\n"
    assert links(load(content)) == "1-2 2-3"
