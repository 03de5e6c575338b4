"""Absurd requests are refused at once, also where memory is short."""

import subprocess
import sys

import numpy as np
import pytest

from xqvar import InputError, simulate
from xqvar.filters import as_dilations, as_filter, as_filters
from xqvar.simulate import memory

HUGE = range(1, 10**30)


@pytest.mark.parametrize(
    "call",
    [
        lambda: as_dilations(HUGE),
        lambda: as_dilations([HUGE]),
        lambda: as_dilations([1, [2, 3]]),
        lambda: as_dilations(range(1, 2**20)),
        lambda: as_dilations(np.broadcast_to(1, 10**12)),
        lambda: as_filter(HUGE),
        lambda: as_filters(["diff1", HUGE]),
        lambda: as_filters([(k, -k) for k in range(1, 1000)]),
        lambda: simulate.separable(HUGE, 1),
        lambda: simulate.separable((5, 5), HUGE),
        lambda: simulate.fbm_field(8, 0.5, step=HUGE),
        lambda: simulate.multiscale(100, HUGE, 1, 0.1),
        lambda: simulate.matern(HUGE, 0.5),
        lambda: simulate.matern(10**400, 0.5),
        lambda: simulate.matern(np.broadcast_to(1.0, (10**6, 10**6, 2)), 0.5),
    ],
)
def test_refusals_are_short(call):
    with pytest.raises(InputError) as caught:
        call()
    assert len(str(caught.value)) < 300


def test_a_dense_curve_is_within_the_limit():
    assert as_dilations(range(1, 10_001)) == tuple(range(1, 10_001))


CAPPED = """
import resource, numpy as np
from xqvar import InputError, simulate as s
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for call in (
    lambda: s.fbm(2**26, 0.5),
    lambda: s.fbm(2**25, 0.5),
    lambda: s.fbm(1000, 0.5, size=10**5),
    lambda: s.fbm_field(4000, 0.5),
    lambda: s.fbm_field(1900, 1.5),
    lambda: s.exponential(2**25),
    lambda: s.slepian(2**25),
    lambda: s.matern(2**25, 0.5),
    lambda: s.matern(np.arange(9000) ** 2, 0.5),
    lambda: s.separable((10_000, 10_000), 1),
    lambda: s.multiscale(2**24, (0.2, 0.7), 1, 0.1),
):
    try:
        call()
    except InputError as error:
        print("needs at least" in str(error))
print(s.fbm(2**18, 0.5).size == 2**18)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_every_simulator_under_a_memory_cap():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert run.stdout.split() == ["True"] * 12, run.stderr


def test_a_container_limit_counts(tmp_path, monkeypatch):
    (tmp_path / "limit").write_text(f"{2**27}\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "absent", tmp_path / "limit"])
    with pytest.raises(InputError, match="GiB"):
        simulate.fbm(2**23, 0.5)


def test_memory_that_runs_out_later(monkeypatch):
    monkeypatch.setattr("xqvar.simulate.roots.periodic", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(InputError, match="fewer"):
        simulate.fbm(100, 0.5)
