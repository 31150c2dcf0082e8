import gzip

import pytest

CLEAN = "source,target,pdr\nKöln,New York,0.9\nNew York,Oslo,0.25\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Survey of links,,\nSaved:,2024-01-05,\n\n" + CLEAN,
        CLEAN.replace("source,target,pdr", "SOURCE,Target,PDR\n-,-,-"),
        CLEAN.replace("0.9", "90%").replace("0.25", '"25 %"'),
        CLEAN.replace("pdr", "PDR (%)").replace("0.9", "90").replace("0.25", "25"),
        "pdr,to,from\n0.25,Oslo,New York\n9e-1,New York,Köln\n",
        ",source,target,pdr\n0,Köln,New York,0.9\n1,New York,Oslo,0.25\n",
        '# source target pdr\nKöln "New York" 0.9\n"New York" Oslo 0.25  # weak\n',
    ],
    ids=range(22),
)
def test_a_table_reads_the_same_however_it_was_saved(load, links, content):
    network = load(content)
    assert links(network) == "Köln-New York New York-Oslo"
    assert network.up_probability.tolist() == [0.9, 0.25]


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 10\n",
        "10\t2\n 2   1\n",
        "1, 2\n2, 10\n",
        "% sym weighted\n% 2 3 3\n1 2 4\n2 10 5\n",
        "# Nodes: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t10\n",
        "1 2 {}\n2 10 {'weight': 0.5}\n",
        "von;nach\n1;2\n2;10\n",
        "source,target\n-,-\n1,2\n2,10\n",
        "Source,Target,Type,Label,Weight\n1,2,Directed,,0.5\n2,10,Directed,,0.25\n",
    ],
)
def test_plain_edge_lists_have_no_probabilities(load, links, content):
    network = load(content)
    assert (network.ids, links(network), network.up_probability) == (("1", "2", "10"), "1-2 2-10", None)


def test_ids_stay_as_written_in_natural_order(load):
    network = load("n10 007\n007 7\n7 n2\nn2 <script>\n<script> =1+1\n")
    assert network.ids == ("007", "7", "<script>", "=1+1", "n2", "n10")
    assert any("'007' and '7' are two sensors" in note for note in network.notes)


def test_letters_that_could_name_columns_are_sensors(load, links):
    assert links(load("u v\nv x\nx y\ny z\n")) == "u-v v-x x-y y-z"


def test_digit_ids_sort_by_value_and_then_as_text(load):
    assert load("10 9\n9 09\n09 0\n").ids == ("0", "09", "9", "10")


def test_both_forms_of_an_accent_are_one_sensor(load):
    assert load("a caf\u00e9\ncafe\u0301 b\n").ids == ("a", "b", "caf\u00e9")


def test_a_word_among_numbers_is_pointed_out(load):
    assert any("'inf'" in note for note in load("1 2\n2 3\n3 4\ninf 2\n").notes)


def test_loops_and_repeats_are_counted(load, links):
    network = load("a b\nb a\na b\nc c\nb c\n")
    assert (links(network), network.dropped_loops, network.dropped_repeats) == ("a-b b-c", 1, 2)


def test_a_code_page_is_named_and_never_guessed(load, refusal):
    assert refusal(CLEAN.encode("cp1252")).startswith(", line 2: 'K\ufffdln' is not UTF-8")
    assert load(CLEAN.encode("cp1252"), encoding="cp1252").ids[0] == "Köln"
    assert load(CLEAN, encoding="cp1252").ids[0] == "Köln"
    assert load("# Köln\n1 2\n".encode("cp1252")).ids == ("1", "2")


def test_the_header_flag_settles_the_first_row(load, links):
    assert links(load("left,right\na,b\nb,c\n", header=True)) == "a-b b-c"
    assert links(load("source target\ntarget x\n", header=False)) == "source-target target-x"


DELIVERY = "1 2 0.9\n2 1 0.6\n2 3 0.2\n3 2 0.3\n1 3 0.8\n3 1 0\n1 1 0\n4 1 0.5\n1 4\n"


def test_a_pair_is_linked_where_both_directions_deliver(load, links):
    network = load(DELIVERY, topology_format="delivery")
    assert (network.ids, links(network)) == (("1", "2", "3", "4"), "1-2 2-3")
    assert network.up_probability.tolist() == [0.6, 0.2]
    assert any("no probability" in note and "line 9" in note for note in network.notes)


@pytest.mark.parametrize(("least", "kept"), [(0.2, "1-2 2-3"), (0.21, "1-2")])
def test_min_delivery_drops_weak_links(load, links, least, kept):
    assert links(load(DELIVERY, topology_format="delivery", min_delivery=least)) == kept


def test_the_user_can_name_the_probability_column(load):
    assert load("source,target,weight\na,b,0.5\n", probability_column="Weight").up_probability.tolist() == [0.5]
    assert load("a b 7 0.5\nb c 8 1\n", probability_column="4").up_probability.tolist() == [0.5, 1]


@pytest.mark.parametrize(
    ("content", "options", "line", "said"),
    [
        ("1 2\n3\n2 3\n", {}, 2, "needs two sensors"),
        ("source,target\n1,2\n,3\n", {}, 3, "no sensor id"),
        ("source,target\n#DIV/0!,2\n2,3\n", {}, 2, "missing value"),
        ("source,target\n1,2\n2,NaN\n", {}, 3, "missing value"),
        ("source,target\n1,2\n2,1.5E+15\n", {}, 3, "spreadsheet may have rounded"),
        ("source,target\n1,2\n2,１\n", {}, 3, "Write each id one way"),
        ("source,target\n1,2.0\n2,3.0\n", {}, 3, "Write each id one way"),
        ("source,target,weight\n1,2,3\n2,3,4\nTotal,5,7\n", {}, 4, "totals row"),
        ("source,target\n", {}, 1, "no data"),
        ('source,target\n"a,b\n', {}, 2, "quote"),
        ("a \x1b[0mb\n", {}, 1, "control character"),
        ("a #b\n#b c\n", {}, 2, "could be a comment"),
        ("1 -> 2\n2 -> 3\n", {}, 1, "--columns from,_,to"),
        ("a pp b\nb pp c\n", {}, 1, "--columns from,_,to"),
        ("(1, 2)\n(2, 3)\n", {}, 1, "punctuation"),
        ("1: 2\n2: 3\n", {}, 1, "punctuation"),
        ("1 2 5\n2 1 3\n3 2 4\n4 3 5\n5 4 1\n", {}, 1, "all its neighbours"),
        ("a b\nNew York b\nb c\n", {}, 2, "quote names"),
        ("9\n0 1\n1 2\n2 3\n", {}, 1, "4 sensors and 3 links follow"),
        ("1 2 0.5\n2 1 0\n", {}, 2, "--columns from,to,probability"),
        ("source,target,pdr\n1,2,85\n", {}, 2, "not between 0 and 1"),
        ("source,target,pdr\n1,2,0.5\n2,3,\n", {}, 3, "like 0.85"),
        ("source,target,pdr\n1,2,0,5\n", {}, 2, "decimal comma"),
        ("source,target,pdr,prr\n1,2,1,1\n", {}, 1, "--columns from,to,probability,_"),
        ("sender,receiver,pdr\n1,2,\n2,1,\n", {}, 2, "no probabilities"),
        ("sender,receiver,pdr\n1,2,0.5\n", {}, None, "--topology-format edges"),
        ("source,target\n1,2\n", {"probability_column": "pdr"}, 1, "no column 'pdr'"),
        ("source,target\n1,2\n", {"radius": 2.0}, None, "--radius has no effect"),
        ("source,target\n1,2\n", {"min_delivery": 0.5}, None, "--min-delivery has no effect"),
    ],
)
def test_refusals_name_the_line_and_the_cause(refusal, content, options, line, said):
    message = refusal(content, **options)
    assert message.startswith(f", line {line}: " if line else ": ")
    assert said in message
