"""Print every figure of speed and memory and write docs/benchmarks.md: speed.py [TOPIC ...]."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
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
VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2"}


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = named[1] if named else platform.processor()
    features = llvmlite.binding.get_host_cpu_features()
    widest = [label for key, label in VECTORS.items() if features.get(key)]
    return ", ".join([name, *widest[:1]])


MACHINE = f"""
## The machine

{cores()} cores ({processor()}), Python {platform.python_version()},
{", ".join(f"{name} {version(name)}" for name in ("numpy", "xarray", "dask", "numba"))}.
"""

if __name__ == "__main__":
    write_page("speed", TOPICS, "benchmarks.md", MACHINE)
