"""Time to order loose points."""

from functools import partial

import numpy as np
from common import best_time, table

from xqvar.inputs.ordering import order_curve, order_lattice


def spiral(n, rng):
    t = rng.random(n)
    return (1 + 3 * t[:, None]) * np.c_[np.cos(18 * t), np.sin(18 * t)]


def lattice(n, rng):
    side = np.linspace(0, 1, round(n**0.5))
    z = rng.permutation((side + 1j * side[:, None]).ravel())
    z = z * (z + 1) / 3
    return np.c_[z.real, z.imag]


def report():
    rng = np.random.default_rng(0)
    rows = []
    for order, make in ((order_curve, spiral), (order_lattice, lattice)):
        small, large = (best_time(partial(order, make(n, rng)), 2) for n in (10**4, 10**5))
        rows.append([f"`{order.__name__}`", f"{small:.2f} s", f"{large:.2f} s"])
    return (
        "## Ordering loose points\n\nRandomly spaced points on a spiral, and the shuffled nodes "
        "of the lattice z(z + 1)/3. The time includes the check of the order.\n\n"
        + table(["call", "10,000 points", "100,000 points"], rows)
    )


if __name__ == "__main__":
    print(report())
