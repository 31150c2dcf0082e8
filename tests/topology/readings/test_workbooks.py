import datetime
import io
import pickle
import zipfile

import openpyxl
import pytest

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError
from tests.topology.readings.reading import read

IDS = ("1", "a; b")
ROWS = [["Morning round"], [], ["id", "value"], [1, 1.234], ["a; b", -3]]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def rewritten(data, old, new):
    source, file = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    assert any(old in source.read(name) for name in source.namelist())
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def test_the_only_filled_sheet_is_read_whatever_size_it_declares(save):
    path = save(rewritten(workbook(data=ROWS), b'ref="A1:B5"', b'ref="A1:A1"'))
    assert read(path, IDS, decimal="comma").values.tolist() == [[1.234], [-3]]


def test_several_sheets_ask_which(save):
    path = save(workbook(May=ROWS, June=[[1, 7], ["a; b", 8]]))
    assert read(path, IDS, sheet="june").values.tolist() == [[7], [8]]
    with pytest.raises(InputError, match=r"several sheets: 'May', 'June'. Choose one with --values-sheet"):
        read(path, IDS)
    with pytest.raises(InputError, match="no sheet 'July'"):
        read(path, IDS, sheet="July")
    with pytest.raises(InputError, match="--values-sheet has no effect"):
        read(save("1,5\n"), IDS, sheet="May")


def test_dates_and_times_of_day_are_times(save):
    day = datetime.date(2031, 5, 1)
    rows = [["date", "time", 1, "a; b"], [day, datetime.time(9, 30), 5, 6], [day, datetime.time(8), 3, 4]]
    assert read(save(workbook(log=rows)), IDS, at="2031-05-01 09:30").values.tolist() == [[5], [6]]


def test_a_formula_gives_its_saved_result(save):
    data = workbook(data=[[1, "=2+3"], ["a; b", 1]])
    with pytest.raises(InputError, match="cell B1: the formula was saved without its result"):
        read(save(data), IDS)
    sheet = zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet2.xml")
    no_result = sheet[sheet.index(b"</f>") : sheet.index(b"</c>", sheet.index(b"</f>"))]
    assert read(save(rewritten(data, no_result, b"</f><v>5</v>")), IDS).values.tolist() == [[5], [1]]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 200_000, "once decompressed"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "never expanded"),
        (b"</sheetData>", b"", "damaged"),
    ],
    ids=range(3),
)
def test_a_bad_workbook_is_refused(save, monkeypatch, old, new, said):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(InputError, match=said):
        read(save(rewritten(workbook(data=ROWS), old, new)), IDS)


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_is_refused_as_a_pickle(save, protocol):
    with pytest.raises(InputError, match="is a pickle"):
        read(save(pickle.dumps({"1": 20.5}, protocol)), IDS)
