import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from xqvar import ReadError, read

X = np.arange(40) * 0.5
Z = (1000 + 30 * np.random.default_rng(0).normal(size=40).cumsum()).round(2)
CLEAN = "x [µm],height\n" + "".join(f"{x},{z}\n" for x, z in zip(X, Z, strict=True))
GRID = np.random.default_rng(1).normal(size=(9, 12)).round(5)


@pytest.fixture
def table(tmp_path):
    def load(content, *arguments, **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, *arguments, **keywords)

    return load


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def rows(header, *columns, delimiter=","):
    lines = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *lines] if header else lines) + "\n"


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": rows("x [µm],height", X, [f'"{z:,}"' for z in Z]),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    ").replace("\n", "\n  "),
    "padded": CLEAN.replace(",", " , "),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "preamble": "Scan 7\nID,0\n2020-01-01,\nLength,20 um\n\n" + CLEAN,
    "commented header": "# by a stylus\n# " + CLEAN,
    "row of units": CLEAN.replace("x [µm],height", "x,height\nµm,"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "no last line break": CLEAN.rstrip(),
    "fortran": rows("x [µm],height", X, [f"{z:.8E}".replace("E", "D") for z in Z]),
    "row counter": pd.DataFrame({"x [µm]": X, "height": Z}).to_csv(),
    "position last": rows("height,x [µm]", Z, X),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "xz": lzma.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(a=CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(table, form):
    da = table(FORMS[form])
    assert (da.name, da.dims, da["x [µm]"].units) == ("height", ("x [µm]",), "µm")
    np.testing.assert_array_equal(da, Z)
    np.testing.assert_array_equal(da["x [µm]"], X)


def test_long_decimals_keep_every_digit(table):
    tiny = Z * 1.2345678901234e-12
    np.testing.assert_array_equal(table(rows("z", [f"{z:.32f}" for z in tiny])), tiny)


@pytest.mark.parametrize("word", ["", "NaN", "NA", "#N/A", "-", "null"])
@pytest.mark.parametrize("row", [0, 7, 39])
def test_missing_values_keep_their_place(table, word, row):
    da = table(rows("x,z", X, [word if i == row else z for i, z in enumerate(Z)]))
    np.testing.assert_array_equal(da, np.where(np.arange(40) == row, np.nan, Z))


@pytest.mark.parametrize("row", [0, 7, 39])
@pytest.mark.parametrize("cell", ["about 3", "(3.5)", "1.2.3"])
def test_a_damaged_cell_is_named(table, row, cell):
    with pytest.raises(ReadError, match=f"line {row + 2}, column 'z'"):
        table(rows("x,z", X, [cell if i == row else z for i, z in enumerate(Z)]))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%d %b %Y",
     "%d-%b-%y", '"%B %d, %Y"', "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p"],
)  # fmt: skip
def test_date_spellings(table, spelling):
    days = pd.date_range("2020-01-01", periods=40)
    np.testing.assert_array_equal(table(rows("date,z", days.strftime(spelling), Z)).date, days)


def test_times_of_day_and_zones(table):
    times = pd.date_range("2020-03-28 20:00", periods=40, freq="h")
    local = times.tz_localize("UTC").tz_convert("Europe/Paris")
    np.testing.assert_array_equal(table(rows("t,z", local, Z)).t, times)
    np.testing.assert_array_equal(table(rows("t z", times, Z, delimiter=" ")).t, times)
    np.testing.assert_array_equal(table(rows("day,clock,z", times.date, times.time, Z)).day, times)
    assert (np.diff(table(rows("t,z", times.time, Z)).t) == np.timedelta64(1, "h")).all()


def test_a_date_in_parts(table):
    months = pd.date_range("2020-01-01", periods=40, freq="MS")
    da = table(rows("Year,Month,z", months.year, months.month, Z))
    np.testing.assert_array_equal(da.time, months)


def test_dates_in_another_language_are_not_dropped_silently(table):
    text = rows("Tag,z", [f"{day}. Mai 2020" for day in range(1, 31)], Z[:30])
    with pytest.raises(ReadError, match="positions with coords="):
        table(text)
    np.testing.assert_array_equal(table(text, coords="row"), Z[:30])


@pytest.mark.parametrize("word", ["NA", '""'])
def test_one_column_keeps_gaps_at_its_ends(table, word):
    da = table(rows("z", [word, *Z, word]))
    np.testing.assert_array_equal(da, [np.nan, *Z, np.nan])


def test_ambiguous_dates_need_an_answer(table):
    text = rows("date,z", [f"03/{i:02}/2020" for i in range(1, 13)], Z[:12])
    with pytest.raises(ReadError, match="'03/01/2020' is ambiguous"):
        table(text)
    assert table(text, dayfirst=True).date.dt.month.values.tolist() == list(range(1, 13))
    assert table(text, dayfirst=False).date.dt.day.values.tolist() == list(range(1, 13))


def test_two_digit_years_that_wrap_are_refused(table):
    with pytest.raises(ReadError, match="century"):
        table(rows("date,z", [f"31/12/{year}" for year in range(50, 90)], Z))


def test_ambiguous_numbers_need_an_answer(table):
    text = "year;level\n1;1.157\n2;984\n3;1.088\n"
    with pytest.raises(ReadError, match="decimals or thousands"):
        table(text)
    assert table(text, decimal=",").values.tolist() == [1157, 984, 1088]
    assert table(text, decimal=".").values.tolist() == [1.157, 984, 1.088]


def test_one_column_with_decimal_commas(table):
    column = [str(z).replace(".", ",") for z in Z]
    np.testing.assert_array_equal(table(rows("z", column)), Z)
    np.testing.assert_array_equal(table(rows("", column), decimal=","), Z)
    with pytest.raises(ReadError, match="one number or two"):
        table(rows("", column))


def test_columns_are_chosen_by_name_or_number(table):
    text = rows("Depth [m],d18O [permil],Age [yr]", X, Z, X**2)
    for variable in (None, "d18O"):
        with pytest.raises(ReadError, match=r"'Depth \[m\]', 'd18O \[permil\]', 'Age \[yr\]'"):
            table(text, variable)
    for variable, position in (("d18O [permil]", "Age [yr]"), ("D18O", "age"), (2, "3")):
        da = table(text, variable, coords=position)
        assert (da.dims, da.units) == (("Age [yr]",), "permil")
        np.testing.assert_array_equal(da["Depth [m]"], X)
    assert table(text, 2, coords="row").dims == ("row",)


def test_a_position_is_not_taken_for_values_that_are_text(table):
    with pytest.raises(ReadError, match="choose the values"):
        table(rows("x,z", X, [f"{z} m" for z in Z]))


@pytest.mark.parametrize("header", ["x y z", ""])
def test_xyz_in_any_order_with_holes_is_a_grid(table, header):
    y, x = np.indices(GRID.shape)
    order = np.random.default_rng(2).permutation(GRID.size)
    columns = (part.ravel()[order[10:]] for part in (x * 2.5, y * 4, GRID))
    da = table(rows(header, *columns, delimiter=" "))
    expected = GRID.copy()
    expected.flat[order[:10]] = np.nan
    np.testing.assert_array_equal(da, expected)
    np.testing.assert_array_equal(da.x, np.arange(12) * 2.5)


def test_two_values_for_one_cell_are_refused(table):
    y, x = np.indices(GRID.shape)
    with pytest.raises(ReadError, match="different values"):
        table(rows("x,y,z", x.ravel(), y.ravel(), GRID.ravel()) + "0,0,99\n")


def test_a_track_keeps_its_order_and_other_columns(table):
    lon, lat = np.cos(X / 9), np.sin(X / 9)
    da = table(rows("lat,lon,z,line", lat, lon, Z, ["A"] * 20 + ["B"] * 20), "z")
    np.testing.assert_array_equal(da.lon, lon)
    assert da.lat.units == "degrees_north"
    assert da.groupby("line").count().values.tolist() == [20, 20]


@pytest.mark.parametrize("labels", [(False, False), (True, False), (True, True)])
def test_matrices(table, labels):
    da = table(pd.DataFrame(GRID).to_csv(header=labels[0], index=labels[1]))
    assert da.dims == ("y", "x")
    np.testing.assert_array_equal(da, GRID)


@pytest.mark.parametrize("word", ["", "#DIV/0!"])
def test_a_matrix_with_an_empty_corner_loses_no_row(table, word):
    holed = GRID.copy()
    holed[0, 0] = np.nan
    text = pd.DataFrame(holed).to_csv(header=False, index=False, na_rep=word)
    np.testing.assert_array_equal(table(text), holed)


def test_a_scan_size_above_a_matrix_gives_the_step(table):
    da = table("# Width: 6 µm\n# Height: 18 µm\n# Value units: m\n" + rows("", *GRID.T))
    assert (da.units, da.x.units) == ("m", "µm")
    assert (float(da.x[1] - da.x[0]), float(da.y[1] - da.y[0])) == (0.5, 2)


def test_a_footer_and_a_sentinel_are_reported(table):
    with pytest.warns(UserWarning, match="line 42: 'Total"):
        np.testing.assert_array_equal(table(CLEAN + "Total,12345\n"), Z)
    with pytest.warns(UserWarning, match="nodata=-9999"):
        table(CLEAN + "20,-9999\n")
    assert np.isnan(table(CLEAN + "20,-9999\n", nodata=-9999)[-1])


REFUSED = {
    "empty": b"",
    "no table": "Dear reader,\nthis is prose, not data.\n",
    "cut off in line": CLEAN + "20.",
    "compressed file is cut off": gzip.compress(CLEAN.encode())[:-20],
    "line 42 has 4 cells": CLEAN + "20,1,2,3\n21,5\n",
    "line 10 has 3 cells": rows("", *GRID.T, delimiter=" ") + "1 2 3\n",
    "spreadsheet": zipped(**{"[Content_Types].xml": "", "sheet": ""}),
    "holds 2 files": zipped(a=CLEAN, b=CLEAN),
    "first column rises": rows("", X[:9], *GRID.T),
    "JSON": '{\n"z": [\n1,\n2,\n3\n]}',
    "choose the values": rows("t,x,y", X, Z, -Z),
    "no values in 'z'": "x,z\n1,\n2,\n3,\n",
    "no raster": bytes(range(256)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_files_name_the_cause(table, cause):
    with pytest.raises(ReadError, match=f"table.csv: .*{cause}"):
        table(REFUSED[cause])
