"""Long text tables in many dialects: time and memory beside ``pandas.read_csv``.

pandas is told the dialect; xqvar finds it. Each read runs in a process of its own, which reports
its CPU time and the rise of its peak memory (from Linux's /proc). XQVAR_BENCH_ROWS sets the length.
"""

import gzip
import multiprocessing
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import xqvar

ROWS = int(os.environ.get("XQVAR_BENCH_ROWS", "1000000"))
HEADER = ["dialect", "xqvar", "pandas", "ratio", "xqvar's memory", "pandas' memory", "ratio"]
GERMAN = str.maketrans(",.", ".,")


def lines(header, pattern, *columns):
    """A table whose rows are ``pattern`` filled with the columns."""
    cells = (np.asarray(column).tolist() for column in columns)
    return header + "\n" + "\n".join(map(pattern.format, *cells)) + "\n"


def dialects():
    """For each: its name, its bytes, and what ``read_csv`` and ``xqvar.read`` must be told."""
    rng = np.random.default_rng(0)
    x = np.arange(ROWS) * 0.25
    z = 5000 + rng.standard_normal(ROWS).cumsum()
    plain = lines("x,z", "{},{:.4f}", x, z)
    german = {"sep": ";", "decimal": ","}
    yield "commas", plain.encode(), {}, {}
    yield "tabs, CRLF", plain.replace(",", "\t").replace("\n", "\r\n").encode(), {"sep": "\t"}, {}
    yield "aligned", plain.replace(",", "   ").encode(), {"sep": r"\s+"}, {}
    yield "decimal commas", plain.replace(",", ";").replace(".", ",").encode(), german, {}
    grouped = lines("x;z", "{};{:,.4f}", x, z).translate(GERMAN)
    yield "thousands marks", grouped.encode(), german | {"thousands": "."}, {}
    yield "quotes", lines('"x","z"', '"{}","{:,.4f}"', x, z).encode(), {"thousands": ","}, {}
    yield "UTF-16", plain.encode("utf-16"), {"encoding": "utf-16"}, {}
    yield "gzip", gzip.compress(plain.encode(), 1), {"compression": "gzip"}, {}
    noted = re.sub(r"(00\.0),.*", r"\1,NA\n# a note\n", plain)
    yield "comments, gaps", noted.encode(), {"comment": "#"}, {}
    remarked = lines("x z", "{} {:.4f} # as measured", x, z)
    yield "a remark on each row", remarked.encode(), {"sep": r"\s+", "comment": "#"}, {}
    holed = lines("x z", "{} {:.4f}", x, np.where(rng.random(ROWS) < 0.5, np.nan, z))
    yield "half missing", holed.encode(), {"sep": " "}, {}
    fortran = lines("x z", "{:.8E} {:.8E}", x, z).replace("E", "D")
    yield "1.5D+03 (text to pandas)", fortran.encode(), {"sep": r"\s+"}, {}

    times = np.datetime_as_string(
        np.datetime64("2020-01-01") + np.arange(ROWS) * np.timedelta64(60, "s")
    )
    yield "ISO dates", lines("t,z", "{},{:.4f}", times, z).encode(), {"parse_dates": ["t"]}, {}
    dotted = [f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}" for t in times.tolist()]
    told = {"sep": ";", "parse_dates": ["t"], "dayfirst": True}
    yield "day first", lines("t;z", "{};{:.4f}", dotted, z).encode(), told, {}
    labelled = lines("x,z,line", "{},{:.4f},L{}", x, z, np.arange(ROWS) // 999)
    yield "a column of labels", labelled.encode(), {}, {"variable": "z", "coords": "x"}
    row, column = np.divmod(np.arange(ROWS), 1000)
    yield "x y z grid", lines("x y z", "{} {} {:.4f}", column, row, z).encode(), {"sep": " "}, {}
    square = z[: ROWS // 1000 * 1000].reshape(-1, 1000)
    matrix = lines("# a scan", "\t".join(["{:.4f}"] * 1000), *square.T)
    yield "matrix", matrix.encode(), {"sep": "\t", "header": None, "skiprows": 1}, {}


def megabytes(entry):
    """An entry of this process' status."""
    return int(re.search(rf"{entry}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(reader, path, keywords):
    """CPU seconds for the faster of two reads, and the megabytes that the first took."""
    read = {"xqvar": xqvar.read, "pandas": pd.read_csv}[reader]
    before = megabytes("VmRSS")
    seconds = []
    for _ in range(2):
        start = time.process_time()
        read(path, **keywords)
        seconds.append(time.process_time() - start)
        if len(seconds) == 1:
            memory = megabytes("VmHWM") - before
    return min(seconds), memory


def report(only=()):
    """The table of ratios, for all dialects or for those named."""
    # Workers come from a lean server, so that none inherits the memory that made the files.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["xqvar.io.table", "xqvar.io.esri", "dask.array"])
    rows = []
    with tempfile.TemporaryDirectory() as folder, context.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder, "table.txt")
        for name, content, for_pandas, for_xqvar in dialects():
            if only and name not in only:
                continue
            path.write_bytes(content)
            seconds, memory = pool.apply(measure, ("xqvar", path, for_xqvar))
            peer_seconds, peer_memory = pool.apply(measure, ("pandas", path, for_pandas))
            times = [f"{seconds:.2f} s", f"{peer_seconds:.2f} s", f"{seconds / peer_seconds:.1f}"]
            sizes = [f"{memory:.0f} MB", f"{peer_memory:.0f} MB", f"{memory / peer_memory:.1f}"]
            rows.append([name, *times, *sizes])
    return (
        f"## Long tables\n\nCPU time and rise in peak memory for {ROWS:,} rows, beside "
        f"`pandas.read_csv` when it is told the dialect.\n\n{table(HEADER, rows)}"
    )


if __name__ == "__main__":
    print(report(sys.argv[1:]))
