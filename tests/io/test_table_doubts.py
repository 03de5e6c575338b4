"""Tables that could be read in two ways, and tables that take many blocks."""

import bz2
import gzip
import lzma
import os
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

from xqvar import ReadError, read
from xqvar.io import archives, layout, rows

RNG = np.random.default_rng(3)
STEPS = RNG.normal(size=300)
PATH = (5000 + STEPS.cumsum()).round(4)
FIELD = (300 + RNG.normal(size=(20, 12))).round(4)
SLOPE = FIELD + 9 * np.add.outer(range(20), range(12))


@pytest.fixture
def table(tmp_path):
    def load(text, *arguments, **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, *arguments, **keywords)

    return load


def csv(values, **options):
    return pd.DataFrame(values).to_csv(**{"index": False, "header": False} | options)


UNLIKE = {
    "a column's number": (csv(PATH, header=True), PATH),
    "two columns' numbers": (csv(np.c_[1:301, PATH], header=True), PATH),
    "a count": ("300\n" + csv(PATH), PATH),
    "a count under a title": ("Heights\n300\n" + csv(PATH), PATH),
    "rows and columns": ("300,2\n" + csv(np.c_[1:301, PATH]), PATH),
    "above dates": (csv({0: pd.date_range("2020", periods=300), 1: PATH}, header=True), PATH),
    "an axis": (csv(np.r_[[np.arange(12) * 0.5 + 298], FIELD]), FIELD),
}


@pytest.mark.parametrize("case", UNLIKE)
def test_a_first_line_that_is_unlike_the_data_needs_an_answer(table, case):
    text, expected = UNLIKE[case]
    with pytest.raises(ReadError, match="header=True"):
        table(text)
    np.testing.assert_array_equal(table(text, header=True), expected)
    if case != "above dates":
        assert len(table(text, header=False)) == len(expected) + 1


@pytest.mark.parametrize(("first", "values"), [("0", STEPS), ("2019", PATH), ("300", PATH - 4700)])
def test_a_first_line_that_may_be_data_is_mentioned(table, first, values):
    text = f"{first}\n{csv(values)}"
    with pytest.warns(UserWarning, match="header=True"):
        assert table(text).size == 301
    assert (table(text, header=True).size, table(text, header=False).size) == (300, 301)


def test_ordinary_first_lines_raise_no_doubt(table):
    walk = np.r_[0, STEPS.cumsum()]
    for values, spelling in ((walk, "%g"), (walk, "%.3f"), (np.c_[0:301, walk], "%g")):
        assert table(csv(values, float_format=spelling)).size == 301
    assert table(csv(np.r_[0, RNG.poisson(2, 300)])).size == 301
    assert table("z\n" + csv(PATH.astype(int)), header=True).size == 300
    assert table("300\n" + csv(np.c_[1:301, PATH])).size == 300
    np.testing.assert_array_equal(table(pd.Series(PATH).to_csv()), PATH)
    with pytest.raises(ReadError, match="True or False"):
        table(csv(PATH), header=0)


def test_labels_of_a_matrix_are_told_from_its_values(table):
    np.testing.assert_array_equal(table(csv(FIELD, header=range(1, 13))), FIELD)
    holed = np.where(SLOPE[0, 0] == SLOPE, np.nan, SLOPE)
    np.testing.assert_array_equal(table(csv(holed, na_rep="nan", sep=" ")), holed)
    with pytest.warns(UserWarning, match="not as labels"):
        np.testing.assert_array_equal(table(csv(holed)), holed)
    framed = np.block([[np.arange(13.0) * 2], [np.arange(20.0)[:, None], FIELD]])
    da = table(csv(framed), header=True)
    np.testing.assert_array_equal(da, FIELD)
    np.testing.assert_array_equal(da.x, framed[0, 1:])
    assert table(csv(framed[1:]), header=False).shape == (20, 13)


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("delimiter", ", ")
def test_labels_that_start_like_comments(table, every, delimiter):
    labels = [f"S{i}" if i % every else f"#{i}" for i in range(300)]
    text = csv({"sample": labels, "x": range(300), "z": PATH}, header=True, sep=delimiter)
    da = table(text, "z", coords="x")
    np.testing.assert_array_equal(da, PATH)
    assert da["sample"].values.tolist() == labels


def test_no_row_is_left_out_without_a_word(table):
    lines = csv(np.c_[0:300, PATH]).splitlines(keepends=True)
    for row in (0, 7, 299):
        with pytest.warns(UserWarning, match="1 row.s. marked as comments"):
            assert table("".join(["x,z\n", *lines[:row], "#", *lines[row:]])).size == 299
    with pytest.warns(UserWarning, match="left out 5 line.s. of numbers above"):
        table("".join([*lines[:5], "x,z\n", *lines[5:]]))
    with pytest.warns(UserWarning, match="line 1: '0.5'"):
        table("0.5\n" + "".join(lines[1:]).replace(",", " "))
    with pytest.warns(UserWarning, match="empty rows inside the series"):
        table(csv(PATH[:9]) + "\n" + csv(PATH[9:]))
    assert table(csv(PATH).replace("\n", "\n\n") + "# the end\n").size == 300
    assert table("site,z\nA,\nB,\nC,1.5\nD,2.5\nE,1.0\n", "z").size == 5


@pytest.mark.parametrize(
    "text", ["z\nabout 5.5\n" + csv(PATH), "<0.5,7\n" + csv(np.c_[1:301, PATH])]
)
def test_a_first_value_with_a_word_before_it_is_no_header(table, text):
    with pytest.raises(ReadError, match=r"line \d.*(about 5|<0).5"):
        table(text)


@pytest.mark.parametrize("top", ['Report\n""\nSensor 1\n', "Sensor 1\n-\n", "A\nSensor 1\n"])
def test_titles_above_a_lone_column(table, top):
    da = table(top + csv(PATH))
    assert (da.name, da.size) == ("Sensor 1", 300)


def test_what_a_spreadsheet_adds_or_loses(table):
    text = csv({"site": "A", "z": PATH}, header=True)
    with pytest.warns(UserWarning, match="text after the table, from line 302"):
        assert table(text + "Mean,5000.5\n").size == 300
    with pytest.warns(UserWarning, match="sum of the others"):
        table(text + f"Yhteensä,{PATH.sum()}\n")
    with pytest.warns(UserWarning, match="count of days"):
        table("Date,z\n" + csv(np.c_[43831:44131, PATH]))
    assert table("Date [d],z\n" + csv(np.c_[43831:44131, PATH])).size == 300
    with pytest.raises(ReadError, match="the next has no values"):
        table(csv({"x": range(9), "z": np.nan}))


def test_a_remark_ends_a_row_but_not_a_label(table):
    text = "x,site,z\n1,Plot 1 # 2,1.5\n2,b,2.5 # wet\n3,c,3.5\n4,d,4\n5,d,1\n6,d,1\n7,d,1\n"
    da = table(text, "z", coords="x")
    assert (da.values[:3].tolist(), da.site.item(0)) == ([1.5, 2.5, 3.5], "Plot 1 # 2")


@pytest.mark.parametrize(
    ("step", "parts"),
    [("MS", ["year", "month"]), ("MS", ["month", "year"]), ("5D", ["year", "month", "day"]),
     ("2D", ["year", "day_of_year"])],
)  # fmt: skip
def test_a_date_in_parts_without_a_header(table, step, parts):
    dates = pd.date_range("1990-01-01", periods=300, freq=step)
    text = csv({part: getattr(dates, part) for part in parts} | {"z": PATH})
    with pytest.warns(UserWarning, match="of a series; name them with coords="):
        np.testing.assert_array_equal(table(text).time, dates)
    np.testing.assert_array_equal(table(text, coords=range(1, len(parts) + 1)).time, dates)


def test_years_and_their_parts_under_other_names(table):
    year, month = np.divmod(np.arange(300), 12)
    text = csv({"a": year + 1990, "b": month + 1, "z": PATH})
    assert table("Jahr,Monat,Wert\n" + text).dims == ("time",)
    assert table("x,y,z\n" + text).shape == (12, 25)
    with pytest.warns(UserWarning, match="years and their parts"):
        table(csv({"a": np.arange(300) // 4 + 1900, "b": np.arange(300) % 4 + 1, "z": PATH}))


@pytest.mark.parametrize(
    "notes",
    ["# Breite: 6,0 µm\n# Höhe: 0,04 mm\n# Einheiten der Werte: m\n",
     "# Hauteur : 40000 nm\n# Largeur : 6 µm\n# Unités des valeurs : m\n",
     "# Ширина: 6 µm\n# Высота: 40 um\n# Единицы значения: m\n"],
)  # fmt: skip
def test_a_scan_size_in_other_languages_and_units(table, notes):
    da = table(notes + csv(FIELD, sep="\t"))
    assert (da.units, da.x.units, da.y.units) == ("m", "µm", "µm")
    np.testing.assert_allclose([da.x[1] - da.x[0], da.y[1] - da.y[0]], [0.5, 2])


def test_a_scan_size_that_is_not_understood_is_mentioned(table):
    with pytest.warns(UserWarning, match="took 'Leveys' for the width"):
        assert table("# Leveys: 6 mm\n# Korkeus: 40 mm\n" + csv(FIELD)).x[0] == 0.25
    with pytest.warns(UserWarning, match="both its width and its height"):
        table("# Width: 6 mm\n" + csv(FIELD))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_BYTES", 700)
    monkeypatch.setattr(rows, "_BYTES_A_COLUMN", 1)
    monkeypatch.setattr(layout, "_REACHES", (64, 2**11, 2**20))


def lines_of(spell, delimiter=",", values=PATH, end="\n"):
    return "".join(f"{x}{delimiter}{spell(z)}{end}" for x, z in enumerate(values))


def german(number):
    return f"{number:,.4f}".translate(str.maketrans(",.", ".,"))


LONG = {
    "plain": lines_of(repr, values=PATH.tolist()),
    "thousands": lines_of(lambda z: f'"{z:,.4f}"'),
    "thousands and decimal commas": lines_of(german, ";", end="\r\n"),
    "spaces for thousands": lines_of(lambda z: german(z).replace(".", "\xa0"), "\t"),
    "quoted decimal commas": lines_of(lambda z: f'"{z}"'.replace(".", ",")),
    "fortran": lines_of(lambda z: f"{z:.8E}".replace("E", "D"), "  "),
    "comments and empty rows": lines_of(str, end="\n\n# a note, at last\n,\n"),
    "remarks": lines_of(str, " ", end=" # as measured\n"),
    "other comments": lines_of(str, end="\n% a\n // b\n!c\n"),
    "two line ends": lines_of(str, end="\r\r\n"),
    "a mark for each column": lines_of(lambda z: str(z).replace(".", ","), ".0;"),
    "long preamble": "Some words\n" * 100 + lines_of(str),
    "uneven trailing delimiters": lines_of(lambda z: f"{z}" + "," * (int(z) % 3)),
}


@pytest.mark.parametrize("form", LONG)
def test_blocks_join_without_a_seam(table, small_blocks, form):
    da = table(LONG[form])
    np.testing.assert_array_equal(da, PATH)
    np.testing.assert_array_equal(da.x, np.arange(300))


@pytest.mark.parametrize("row", [0, 53, 54, 55, 111, 299])
@pytest.mark.parametrize("cell", ["1.5", "12.34,5", "0.125", "x", "1;2"])
def test_a_fault_in_any_block_is_named_by_its_line(table, small_blocks, row, cell):
    lines = lines_of(german, ";").splitlines()
    lines[row] = f"{row};{cell}"
    with pytest.raises(ReadError, match=f"line {2 * row + 3}[, ]"):
        table("\n\n".join(["x;z", *lines]) + "\n")


@pytest.mark.parametrize("delimiter", ", ")
def test_a_short_row_is_told_from_a_missing_value(table, small_blocks, delimiter):
    holed = np.where(STEPS > 0, PATH, np.nan)
    lines = lines_of(lambda z: f"{z} ", delimiter, holed).splitlines()
    np.testing.assert_array_equal(table("\n".join(lines)), holed)
    lines[111] = "111"
    with pytest.raises(ReadError, match="line 112 has 1 cells"):
        table("\n".join(lines))


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d-%b-%y %H:%M", '"%a %b %d %H:%M:%S %Y"']
)
def test_times_in_many_blocks(table, small_blocks, spelling):
    times = pd.date_range("2020-01-01", periods=300, freq="7h")
    cells = times.strftime(spelling)
    text = "".join(f"{cell},{z}\n" for cell, z in zip(cells, PATH, strict=True))
    np.testing.assert_array_equal(table(text).time, times)


def test_what_the_sample_does_not_show(table, small_blocks):
    values = ["7"] * 300
    values[111] = "2,5"
    assert table("x;z\n" + lines_of(str, ";", values))[111] == 2.5
    values[111] = "1.157"
    with pytest.raises(ReadError, match=r"line 113.*decimals or thousands"):
        table("x;z\n" + lines_of(str, ";", values))
    times = pd.date_range("2020-01-02", periods=300, freq="h")
    late = np.where(np.arange(300) // 9 == 12, "wet", "")
    text = csv({"t": times.strftime("%d/%m/%Y %H:%M"), "z": PATH, "note": late}, header=True)
    da = table(text, "z")
    np.testing.assert_array_equal(da.t, times)
    np.testing.assert_array_equal(da.note, late)


@pytest.mark.parametrize("kind", ["gz", "xz", "bz2", "zip"])
def test_unpacking_stops_at_its_limit(tmp_path, monkeypatch, kind):
    content = b"1.5\n2.5\n" * 2**15
    path = tmp_path / f"a.{kind}"
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a", content)
    else:
        path.write_bytes({"gz": gzip, "xz": lzma, "bz2": bz2}[kind].compress(content))
    assert read(path).size == 2**16
    monkeypatch.setattr(archives, "HARMLESS_BYTES", 2**16)
    with pytest.raises(ReadError, match=r"limit.*unpack it yourself"):
        read(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=[csv(PATH)]).start()
    np.testing.assert_array_equal(read(path), PATH)
