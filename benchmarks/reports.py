"""Runs the reports of one kind and writes their page of the manual."""

import importlib
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def write_page(kind, topics, page, preface):
    """Run ``<kind>_<topic>.py`` for the topics on the command line, or all, and update the page."""
    path = HERE.parent / "docs" / page
    chosen = sys.argv[1:] or topics
    if unknown := set(chosen) - set(topics):
        sys.exit(f"unknown topic {unknown.pop()!r}; choose from {', '.join(topics)}")
    parts = re.split(r"<!-- (\w+) -->\n", path.read_text("utf-8") if path.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    for topic in chosen:
        sections[topic] = importlib.import_module(f"{kind}_{topic}").report()
        print(sections[topic], flush=True)
        body = [f"<!-- {name} -->\n{sections[name].strip()}" for name in topics if name in sections]
        path.write_text("\n\n".join([preface.strip(), *body]) + "\n", "utf-8")
