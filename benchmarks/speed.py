"""Print every figure of speed and memory and write docs/benchmarks.md: speed.py [TOPIC ...]."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from reports import write_page

from xqvar.engine.threads import cores

TOPICS = [
    "core",
    "hurst",
    "maps",
    "variogram",
    "fit",
    "krige",
    "smoothness",
    "ordering",
    "multiscale",
    "files",
    "tables",
]


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor()


MACHINE = f"""
## The machine

{cores()} cores ({processor()}), Python {platform.python_version()},
{", ".join(f"{name} {version(name)}" for name in ("numpy", "xarray", "dask", "numba"))}.
"""

if __name__ == "__main__":
    write_page("speed", TOPICS, "benchmarks.md", MACHINE)
