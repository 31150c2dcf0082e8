import io
import pickle
import struct
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        written(np.save, PATH),
        written(np.save, np.asfortranarray(np.triu(PATH), ">f4")),
        written(np.save, PATH.astype(bool)),
        written(np.save, np.array([[0, 1], [1, 2], [2, 1]])),
        written(np.save, np.array([[0, 1, 1, 2], [1, 0, 2, 1]])),
        written(np.savez_compressed, adjacency=PATH),
        *(
            written(sparse.save_npz, sparse.coo_array(PATH).asformat(kind))
            for kind in ("csr", "csc", "coo", "bsr", "dia")
        ),
    ],
    ids=range(11),
)
def test_numpy_files_number_sensors_from_0(load, links, data):
    assert links(load(data)) == "0-1 1-2"


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("matrix", [PATH, sparse.csc_array(PATH * 1.0)])
def test_matlab_files_number_sensors_from_1(load, links, matrix, options):
    assert links(load(written(scipy.io.savemat, {"A": matrix, "n": 3, "title": "x"}, **options), "a.mat")) == "1-2 2-3"


def test_a_file_with_several_arrays_asks_which(load, links, refusal):
    places = np.array([[0, 0], [0, 1], [5, 5]])
    bundle = written(np.savez, A=PATH, xy=places)
    assert "'A', 'xy'. Choose one with --sheet" in refusal(bundle)
    assert links(load(bundle, sheet="xy", radius=1.0)) == "0-1"
    structure = written(scipy.io.savemat, {"G": {"W": sparse.csc_array(PATH), "coords": places, "names": [["a"], []]}})
    assert "'G.W', 'G.coords'" in refusal(structure)
    assert links(load(structure, sheet="G.W")) == "1-2 2-3"


def test_a_workbook_with_several_sheets_asks_which(load, links, refusal):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("motes")
    for row in (["id", "lat", "lon"], [1, 48.1, 11.5], [2, 48.106, 11.503], [3, 49, 11]):
        sheet.append(row)
    assert "--sheet" in refusal(written(book.save), radius="1km")
    assert links(load(written(book.save), sheet="motes", radius="1km")) == "1-2"


def test_entries_may_be_probabilities_or_distances(load, links):
    data = written(np.save, np.array([[0, 0.9, 0.2], [0.8, 0, 0.5], [0, 0.5, 0]]))
    assert load(data, probability_column="value").up_probability.tolist() == [0.8, 0.5]
    data = written(np.save, np.array([[0, 3, np.inf], [3, 0, 8], [np.inf, 8, 0]]))
    assert links(load(data, topology_format="distances", radius=5.0)) == "0-1"


def sparse_file(indices):
    return written(np.savez, format=b"csr", shape=[2, 2], data=[1, 1], indices=indices, indptr=[0, 1, 2])


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (pickle.dumps(PATH), "is a pickle"),
        (pickle.dumps([1, 2], protocol=0), "is a pickle"),
        (written(np.save, np.array([{}])), "as a pickle"),
        (written(np.savez, A=np.array([{}])), "as a pickle"),
        (written(np.save, np.zeros((9, 4, 2))), "9 × 4 × 2"),
        (written(np.save, PATH * 1j), "complex"),
        (written(np.save, np.where(PATH, np.nan, 0)), "row 0 and column 1 is nan"),
        (written(np.save, PATH).replace(b"(3, 3), }" + b" " * 12, b"(9999999, 9999999), }"), "too short"),
        (sparse_file([1, 10**9]), "damaged"),
        (written(scipy.io.savemat, {"A": PATH})[:-9], "damaged"),
        (written(scipy.io.savemat, {"s": "a"}).replace(b"\5\0\0\0\x08", b"\5\0\0\0\0"), "damaged"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
    ],
    ids=range(12),
)
def test_refusals(refusal, data, said):
    assert said in refusal(data)


def test_the_size_limit_holds_after_decompression(refusal, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    zeros = np.zeros((400, 400))
    assert "once decompressed" in refusal(written(np.savez_compressed, A=zeros))
    assert "once decompressed" in refusal(written(scipy.io.savemat, {"A": zeros}, do_compression=True))


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_matlab_file_is_read_or_refused(load, seed):
    rng, refused = np.random.default_rng(seed), 0
    whole = written(scipy.io.savemat, {"G": {"W": sparse.csc_array(PATH), "name": "x"}})
    for _ in range(60):
        body = bytearray(whole[128:])
        body[rng.integers(len(body))] = rng.choice([0, 1, 14, 99, 255])
        packed = zlib.compress(body)
        try:
            assert load(whole[:128] + struct.pack("<II", 15, len(packed)) + packed).size == 3
        except InputError:
            refused += 1
    assert refused
