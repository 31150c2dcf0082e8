import json
import math
from itertools import combinations

import numpy as np
import pytest

from polyconsensus.orchestrator.report.drawing.layout import lay_out
from polyconsensus.topology.formats.export import export_network
from polyconsensus.topology.geometry import links_on_globe

GML = (
    "graph [ node [ id 1 Longitude 10.0 Latitude 60.0 ] node [ id 2 Longitude 11.0 Latitude 60.0 ] "
    "node [ id 3 Longitude 10.0 Latitude 60.9 ] ]"
)


def haversine_m(one, other):
    (lon1, lat1), (lon2, lat2) = map(math.radians, one), map(math.radians, other)
    share = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(share))


def geojson(*points, **extra):
    features = [
        {"type": "Feature", "id": row, "properties": {"id": name}, "geometry": {"type": "Point", "coordinates": place}}
        for row, (name, place) in enumerate(points)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **extra})


@pytest.mark.parametrize(
    ("longitudes", "latitudes", "radius_m"),
    [
        ((179, 181), (-1, 1), 50e3),
        ((-180, 180), (89, 90), 50e3),
        ((-180, 180), (-90, -89.999), 50),
        ((-180, 180), (-90, 90), 15e6),
        ((-180, 180), (-90, 90), 30e6),
    ],
)
def test_the_tree_finds_what_the_haversine_formula_finds(longitudes, latitudes, radius_m):
    rng = np.random.default_rng(1)
    places = np.column_stack([(rng.uniform(*longitudes, 60) + 180) % 360 - 180, rng.uniform(*latitudes, 60)])
    expected = [[i, j] for i, j in combinations(range(60), 2) if haversine_m(places[i], places[j]) <= radius_m]
    assert links_on_globe(places, radius_m).tolist() == expected != []


@pytest.mark.parametrize(
    "content",
    [
        "id,lat,lon\na,48.855,-3.005\nb,48.86,-3.005\nc,48.9,-3.005\n",
        "index;Longitude (deg);GPS_Latitude;sensor_id;altitude\n"
        "0;-3,005;48,855;a;5\n1;-3,005;48,86;b;900\n2;-3,005;48,9;c;5\n",
        "id,x,y,lat,lng\na,0,0,48.855,-3.005\nb,0,9e9,48.86,-3.005\nc,0,1,48.9,-3.005\n",
        "id,Latitude,Longitude\na,48°51'18N,3°00'18W\nb,48°51′36″ N,W 3°00.3'\nc,48.9N,-3:00:18\n",
        "id,lat,lon\na,48°51'18N,3°00'18W\nb,48°51'36N,3°00'18W\nc,48°54'00N,3°00'18W\n".encode("cp1252"),
        "a 3°00'18W 48°51'18N\nb 3°00'18W 48°51'36N\nc 3°00'18W 48°54'N\n",
        "a,48.855,-3.005\nb,48.86,-3.005\nc,48.9,-3.005\n",
        "a Mill 48.855 -3.005 25\nb Ford 48.86 -3.005 30\nc Weir 48.9 -3.005 2\n",
        geojson(("a", [-3.005, 48.855, 9]), ("b", [-3.005, 48.86]), ("c", [-3.005, 48.9])),
    ],
    ids=range(9),
)
def test_degrees_read_the_same_however_they_are_written(load, links, content):
    network = load(content, radius="0.6km")
    assert (links(network), network.radius, network.radius_text) == ("a-b", 600, "600m")
    assert len(network.warnings) == (content[:2] in ("a ", "a,"))  # which have no header
    assert network.positions == pytest.approx(np.array([[-3.005, 48.855], [-3.005, 48.86], [-3.005, 48.9]]))


def test_an_unnamed_order_follows_the_ranges_and_is_announced(load, links):
    assert links(load("a -118.31 34.15\nb -118.32 34.15\n", radius="1km")) == "a-b"
    assert "--columns id,lat,lon was assumed" in load("a 60.5 10.5\nb 60.5 10.51\n", radius="1km").warnings[0]
    assert links(load("a 60.5 10.5\nb 60.5 10.51\n", radius="1km", columns="id,lon,lat")) == ""


def test_a_plain_radius_on_unnamed_degrees_warns(load):
    content = "701,48.1,11.5\n702,48.106,11.503\n703,48.112,11.507\n"
    assert "--radius 2km" in load(content, radius=2000.0).warnings[-1]
    assert "look like degrees" in load(content, radius=0.008).warnings[-1]


def test_a_graph_file_is_measured_along_the_globe_or_warns(load, links):
    assert (links(network := load(GML, radius="80km")), network.warnings) == ("1-2", ())
    assert links(network := load(GML, radius=0.95)) == "1-3"
    assert "measured in degrees" in network.warnings[0]


def test_a_plane_takes_a_unit_only_where_it_states_its_own(load, links, refusal):
    assert links(load("id,x (km),y (km)\na,0,0\nb,0,0.5\nc,0,2\n", radius="500m")) == "a-b"
    assert "state none" in refusal("id,x,y\na,0,0\n", radius="500m")


def test_projected_geojson_is_a_plane(load, links):
    points = ("a", [690000, 5330000]), ("b", [690003, 5330004]), ("c", [690100, 5330000])
    assert links(load(geojson(*points, crs={"properties": {"name": "EPSG:25832"}}), radius=5.0)) == "a-b"


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("id,lat,lon\na,48,3\nb,-118.3,34.1\n", "line 3: sensor 'b' has latitude -118.3"),
        ("id,lat,lon\na,3°00'W,48°51'N\n", "Swap the two"),
        ("id,lat,lon\na,48°61'00N,3\n", "line 2: latitude of sensor 'a'"),
        ("id,lat,lon\na,-48°30'S,3\n", "not a number"),
        ("1 2\n2 3\n", "--columns from,to, without --radius"),
        (geojson(("a", [1, 2]), ("a", [1, 3])), "listed twice"),
        (geojson(("a", [1])), "has no coordinates"),
        ('{"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": null}]}', "no geometry"),
    ],
)
def test_refusals(refusal, content, said):
    assert said in refusal(content, radius="1km")


@pytest.mark.parametrize("extension", [".json", ".gml", ".graphml", ".gexf"])
def test_an_export_stays_on_the_globe(load, tmp_path, extension):
    network, path = load(GML, radius="80km"), tmp_path / f"out{extension}"
    export_network(network, path)
    copy = load(path.read_bytes())
    assert copy.on_globe and copy.positions.tolist() == network.positions.tolist()


@pytest.mark.parametrize(
    "places", [[(10, 60), (11, 60), (10, 60.9)], [(179.5, 0), (-179.5, 0), (180, 1)], [(0, 89), (90, 89), (200, 89.5)]]
)
def test_a_drawing_keeps_the_proportions_of_the_globe(load, places):
    points, _ = lay_out(load(geojson(*zip("abc", places, strict=True)), radius="1km"))
    scales = [math.dist(points[i], points[j]) / haversine_m(places[i], places[j]) for i, j in combinations(range(3), 2)]
    assert max(scales) / min(scales) < 1.001


def test_a_drawing_has_north_up_and_east_right(load):
    west, east, north = lay_out(load(GML))[0]
    assert east[0] > west[0] + 0.5 and north[1] > west[1] + 0.9


def test_a_height_is_never_the_id(load):
    assert load("Altitude,Longitude,Latitude,Nom,Numéro\n25,-3.1,48.8,Mill,22016\n", radius="1km").ids == ("22016",)
