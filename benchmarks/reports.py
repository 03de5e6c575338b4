"""Runs the reports of one kind and writes their sections of a page of the manual."""

import importlib
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def write_page(kind, topics, page, closing=""):
    """Run ``<kind>_<topic>.py`` for the topics on the command line, or all, and update the page.

    The conclusions above the first section are prose, and stay: check them against the new tables.
    """
    path = HERE.parent / "docs" / page
    chosen = sys.argv[1:] or topics
    if unknown := set(chosen) - set(topics):
        sys.exit(f"unknown topic {unknown.pop()!r}; choose from {', '.join(topics)}")
    for topic in chosen:
        report = importlib.import_module(f"{kind}_{topic}").report()
        print(report, flush=True)
        opening, *parts = re.split(r"<!-- (\w+) -->\n", path.read_text("utf-8"))
        sections = dict(zip(parts[::2], parts[1::2], strict=True))
        sections |= {topic: report, "closing": closing}
        names = [name for name in (*topics, "closing") if sections.get(name)]
        body = [f"<!-- {name} -->\n{sections[name].strip()}" for name in names]
        path.write_text("\n\n".join([opening.strip(), *body]) + "\n", "utf-8")
