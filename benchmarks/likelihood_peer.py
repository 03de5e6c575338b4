"""Runs GPBoost in an environment of its own, if XQVAR_GPBOOST names a Python that has it."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

# It can take an hour. Stopped at this limit, it gives a lower bound on its time.
LIMIT = float(os.environ.get("XQVAR_GPBOOST_SECONDS", "180"))


def beside(script, field, ours):
    """Table cells: the time of ``script`` on ``field``, and that over ``ours``, by the clock."""
    if not (python := os.environ.get("XQVAR_GPBOOST")):
        return ["not run", ""]
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "field.npy"), field.values)
        command = [python, Path(__file__).with_name(script), path]
        try:
            printed = subprocess.check_output(command, text=True, timeout=LIMIT)
        except subprocess.TimeoutExpired:
            return [f"stopped at {LIMIT:,.0f} s", f"over {LIMIT / ours:,.0f}x faster"]
    seconds = float(printed.split()[-1])
    return [f"{seconds:,.0f} s", f"{seconds / ours:,.0f}x faster"]
