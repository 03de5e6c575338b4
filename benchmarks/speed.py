"""Print every figure of speed and memory and write docs/benchmarks.md: speed.py [TOPIC ...]."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from reports import write_page

from xqvar.engine.threads import cores

TOPICS = ["core", "hurst", "maps", "smoothness", "ordering", "multiscale", "files"]


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor()


PREFACE = f"""
# Benchmarks

Ratios of times taken side by side in one run, each the best of several warm calls.
`pip install ".[bench]" && python benchmarks/speed.py` writes this page. It was run on {cores()}
cores ({processor()}) with Python {platform.python_version()},
{", ".join(f"{name} {version(name)}" for name in ("numpy", "xarray", "dask", "numba"))}.
"Must" is the bound that a release has to meet, and "goal" what it aims for.

"The xarray expression" is `((da - 2*da.shift(x=m) + da.shift(x=2*m))**2).mean()` for m = 1, 2, 4
and 8, along each direction measured.
"""

if __name__ == "__main__":
    write_page("speed", TOPICS, "benchmarks.md", PREFACE)
