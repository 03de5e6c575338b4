"""Whittle's estimator, from whittlehurst."""

import importlib
import importlib.util
import sys

# The package's __init__ imports its simulators, and with them a release of `stochastic` that
# cannot be installed beside numpy 2. The estimator needs neither, so __init__ is not run.
_spec = importlib.util.find_spec("whittlehurst")
if _spec is None:
    raise SystemExit('The benchmarks compare with whittlehurst: pip install ".[bench]"')
sys.modules.setdefault("whittlehurst", importlib.util.module_from_spec(_spec))

whittle = importlib.import_module("whittlehurst.estimateH").whittle
