import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt

from xqvar import ReadError, read

DAYS = pd.date_range("2020-01-01", periods=30, freq="12h").to_pydatetime().tolist()
Z = (100 + np.random.default_rng(0).normal(size=30).cumsum()).round(3).tolist()
ROWS = [["Gauge 7"], [], ["time", "level"], ["[UTC]", "m"], *map(list, zip(DAYS, Z, strict=True))]


def workbook(path, **sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        dated = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell, *[dated] * isinstance(cell, datetime.date))
        book.save(path)
        return path
    with pd.ExcelWriter(path, engine="odf" if path.suffix == ".ods" else "openpyxl") as writer:
        for name, rows in sheets.items():
            frame = pd.DataFrame([dict(enumerate(row)) for row in rows])
            frame.to_excel(writer, sheet_name=name, header=False, index=False)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_sheet_reads_as_its_text_does(tmp_path, suffix):
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in ROWS))
    expected = read(tmp_path / "a.csv")
    assert expected.units == "m"
    np.testing.assert_array_equal(expected, Z)
    path = workbook(tmp_path / f"a{suffix}", Notes=[["Read", "me"]], Levels=ROWS)
    for sheet in (None, "levels", 2):
        xr.testing.assert_identical(read(path, sheet=sheet), expected)
    xr.testing.assert_identical(read(path.rename(tmp_path / "a.dat")), expected)


def test_the_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=ROWS, B=ROWS[:20])
    with pytest.raises(ReadError, match="'A', 'B' with sheet="):
        read(path)
    with pytest.raises(ReadError, match="no sheet 'C'"):
        read(path, sheet="C")
    assert read(path, sheet="B").size == 16
    (tmp_path / "a.csv").write_text("1\n2\n")
    with pytest.raises(ReadError, match="sheet= does not apply"):
        read(tmp_path / "a.csv", sheet=1)


def test_numbers_beside_numbers_that_were_typed_as_text(tmp_path):
    rows = [[None, i + 0.125, f"{z:.2f}".replace(".", ",")] for i, z in enumerate(Z)]
    path = workbook(tmp_path / "a.xlsx", A=[["Title"], [None, "x", "z"], *rows])
    for decimal in (None, ","):
        da = read(path, decimal=decimal)
        np.testing.assert_array_equal(da.x, np.arange(30) + 0.125)
        np.testing.assert_allclose(da, Z, atol=0.0051)


def test_a_matrix_and_a_header_of_numbers(tmp_path):
    field = np.random.default_rng(1).normal(size=(9, 12))
    np.testing.assert_allclose(read(workbook(tmp_path / "a.xlsx", A=field)), field, rtol=1e-14)
    path = workbook(tmp_path / "b.xlsx", A=[[0], *([z] for z in Z)])
    with pytest.raises(ReadError, match="header=True"):
        read(path)
    np.testing.assert_array_equal(read(path, header=True), Z)


def test_a_fault_is_named_by_its_row(tmp_path):
    rows = [[], [], ["x", "z"], *([i, "dry" if i == 9 else z] for i, z in enumerate(Z))]
    with pytest.raises(ReadError, match="line 13, column 'z': 'dry'"):
        read(workbook(tmp_path / "a.xlsx", A=rows))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_workbook_that_is_cut_off(tmp_path, suffix):
    path = workbook(tmp_path / f"a{suffix}", A=ROWS)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(ReadError, match="damaged"):
        read(path)


def test_a_stray_cell_far_from_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["CZ1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ReadError, match="stray"):
        read(tmp_path / "a.xlsx")
