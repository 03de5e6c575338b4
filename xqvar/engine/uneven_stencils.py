"""The geometry of stencils on uneven points: coefficients, distances and what must be dropped.

Each function works on a run of ``n`` neighbouring stencils, with the stencil as the last axis of
every array, so that the loops vectorise. ``nodes`` is [tap, coordinate, stencil].
"""

import numpy as np

from xqvar.jit import kernel

FOLD = 0.9
"""A stencil is folded when its ends are closer than this share of the path through its nodes."""

JUMP = 10.0
NEIGHBOURS = 12
"""A gap is a jump when it is ``JUMP`` times the longest of ``NEIGHBOURS`` gaps on each side.
Among uniformly random positions that befalls one gap in 10^8."""

# Rows of ``traits``, which describes each stencil.
PLACED, USED, BROKEN, STEP, WEIGHT, TILT, ENERGY = range(7)
TRAITS = 7


@kernel
def count_jumps(points: np.ndarray, out: np.ndarray) -> None:
    """The running count of jumps along each row of ``points`` [coordinate, row, column]."""
    n = points.shape[2]
    gaps = np.empty(max(n - 1, 0))
    for y in range(points.shape[1]):
        gaps[:] = 0.0
        for c in range(points.shape[0]):
            here, there = points[c, y], points[c, y, 1:]
            for i in range(n - 1):
                gaps[i] += (there[i] - here[i]) ** 2
        total = 0
        for i in range(n - 1):
            out[y, i] = total
            bound = gaps[i] / JUMP**2
            if not bound > 0 or (i > 0 and gaps[i - 1] >= bound):
                continue
            shorter = 0
            for j in range(max(i - NEIGHBOURS, 0), min(i + NEIGHBOURS + 1, n - 1)):
                if j != i and gaps[j] >= bound:
                    shorter = 0
                    break
                shorter += 0 < gaps[j] < bound
            total += shorter >= 4
        out[y, n - 1 :] = total


@kernel
def measure(nodes: np.ndarray, first: int, second: int, n: int, out: np.ndarray) -> None:
    """The distance between two taps."""
    if nodes.shape[1] == 1:
        for i in range(n):
            out[i] = abs(nodes[second, 0, i] - nodes[first, 0, i])
        return
    for i in range(n):
        out[i] = 0.0
    for c in range(nodes.shape[1]):
        for i in range(n):
            out[i] += (nodes[second, c, i] - nodes[first, c, i]) ** 2
    for i in range(n):
        out[i] = np.sqrt(out[i])


@kernel
def line(
    nodes: np.ndarray,
    chords: np.ndarray,
    n: int,
    published: bool,
    spherical: bool,
    arcs: np.ndarray,
    taps: np.ndarray,
    traits: np.ndarray,
) -> None:
    """Divided differences along a line, scaled to be binomial where the steps are even.

    ``chords`` and ``arcs`` [first tap, second tap, stencil] are the straight distance and that
    along the stencil: through its nodes, or as ``published`` from the first node (Loh, section 3).
    """
    order = nodes.shape[0] - 1
    for v in range(1, order + 1):
        for u in range(v - 1, -1, -1):
            if u == v - 1:
                for i in range(n):
                    arcs[u, v, i] = chords[u, v, i]
            else:
                for i in range(n):
                    arcs[u, v, i] = arcs[u, v - 1, i] + chords[v - 1, v, i]
    for i in range(n):
        traits[STEP, i] = arcs[0, order, i] / order
        traits[BROKEN, i] = 1.0 if chords[0, order, i] < FOLD * arcs[0, order, i] else 0.0
        traits[WEIGHT, i] = 1.0
    for u in range(order):
        for i in range(n):
            traits[BROKEN, i] = 1.0 if chords[u, u + 1, i] == 0 else traits[BROKEN, i]
            traits[WEIGHT, i] *= (u + 1) * traits[STEP, i]
    if published:
        for v in range(2, order + 1):
            for u in range(1, v):
                for i in range(n):
                    arcs[u, v, i] = chords[0, v, i] - chords[0, u, i]
            for i in range(n):
                arcs[0, v, i] = chords[0, v, i]
    for u in range(order + 1):
        for i in range(n):
            taps[u, i] = 1.0
        for v in range(u):
            for i in range(n):
                taps[u, i] *= arcs[v, u, i]
        for v in range(u + 1, order + 1):
            for i in range(n):
                taps[u, i] *= -arcs[u, v, i]
        for i in range(n):
            taps[u, i] = traits[WEIGHT, i] / taps[u, i]
    for i in range(n):
        traits[WEIGHT, i] = 1.0
        traits[TILT, i] = 0.0
    if published:
        for i in range(n):
            traits[WEIGHT, i] = traits[STEP, i] ** (-2 * order)
    if nodes.shape[1] > 1 and order > 1:
        _tilt(nodes, taps, n, spherical, traits, arcs[order])


@kernel
def _tilt(
    nodes: np.ndarray,
    taps: np.ndarray,
    n: int,
    spherical: bool,
    traits: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """The squared response of a bent stencil to a plane that rises by 1 over its length."""
    order = nodes.shape[0] - 1
    for i in range(n):
        scratch[1, i] = scratch[2, i] = 0.0
    for c in range(nodes.shape[1]):
        for i in range(n):
            scratch[0, i] = 0.0
        for u in range(1, order + 1):
            for i in range(n):
                scratch[0, i] += taps[u, i] * (nodes[u, c, i] - nodes[0, c, i])
        for i in range(n):
            traits[TILT, i] += scratch[0, i] ** 2
        if spherical:
            for i in range(n):
                scratch[1, i] += scratch[0, i] * nodes[order // 2, c, i]
                scratch[2, i] += nodes[order // 2, c, i] ** 2
    if spherical:
        # The Earth's own curvature bends a stencil downwards, where a field has no gradient.
        for i in range(n):
            traits[TILT, i] -= scratch[1, i] ** 2 / scratch[2, i]
    for i in range(n):
        traits[TILT, i] /= (order * traits[STEP, i]) ** 2


@kernel
def cell(
    nodes: np.ndarray,
    chords: np.ndarray,
    n: int,
    component: int,
    taps: np.ndarray,
    traits: np.ndarray,
) -> None:
    """The one filter on a cell's four corners that is blind to planes (Loh, equation 18).

    Taps run (0, 0), (0, 1), (1, 0), (1, 1), and each has the area of the other three's triangle.
    With ``component`` 1 or 2 the weight makes it Loh's change in the gradient along x or y; on
    the Earth, towards the east or the north.
    """
    flat = np.empty((4, 2))
    for i in range(n):
        if nodes.shape[1] == 2:
            for u in range(4):
                for c in range(2):
                    flat[u, c] = nodes[u, c, i] - nodes[0, c, i]
        else:
            _east_north(nodes, i, flat)
        areas = _area(flat, 1, 3, 2), _area(flat, 0, 3, 2), _area(flat, 0, 1, 3)
        last = _area(flat, 0, 1, 2)
        mean = (areas[0] + last) / 2
        taps[0, i], taps[1, i] = areas[0] / mean, -areas[1] / mean
        taps[2, i], taps[3, i] = -areas[2] / mean, last / mean
        step = (chords[0, 1, i] + chords[0, 2, i] + chords[1, 3, i] + chords[2, 3, i]) / 4
        convex = min(taps[0, i], -taps[1, i], -taps[2, i], taps[3, i]) > 1e-9
        traits[BROKEN, i] = not (convex and abs(mean) > 1e-9 * step**2)
        traits[STEP, i], traits[TILT, i], traits[WEIGHT, i] = step, 0.0, 1.0
        if component:
            across = flat[2, 2 - component] - flat[1, 2 - component]
            traits[WEIGHT, i] = (across / (last * taps[0, i])) ** 2


@kernel
def _area(flat: np.ndarray, a: int, b: int, c: int) -> float:
    return (flat[b, 0] - flat[a, 0]) * (flat[c, 1] - flat[a, 1]) - (flat[b, 1] - flat[a, 1]) * (
        flat[c, 0] - flat[a, 0]
    )


@kernel
def _east_north(nodes: np.ndarray, i: int, flat: np.ndarray) -> None:
    """Earth-centred corners in the plane that touches the Earth at their centre."""
    x = y = z = 0.0
    for u in range(4):
        x, y, z = x + nodes[u, 0, i], y + nodes[u, 1, i], z + nodes[u, 2, i]
    axis, radius = np.sqrt(x * x + y * y), np.sqrt(x * x + y * y + z * z)
    cos, sin = (x / axis, y / axis) if axis > 0 else (1.0, 0.0)
    for u in range(4):
        dx, dy = nodes[u, 0, i] - nodes[0, 0, i], nodes[u, 1, i] - nodes[0, 1, i]
        dz = nodes[u, 2, i] - nodes[0, 2, i]
        flat[u, 0] = cos * dy - sin * dx
        flat[u, 1] = (axis * dz - z * (cos * dx + sin * dy)) / radius


@kernel
def screen(taps: np.ndarray, n: int, loudest: float, traits: np.ndarray) -> None:
    """Settle which stencils are used, and make the numbers of all others harmless.

    A stencil whose squared coefficients sum to more than ``loudest`` rests on two nearly equal
    positions, and would measure rounding. It is passed over, but is not counted as broken.
    """
    for i in range(n):
        traits[ENERGY, i] = 0.0
    for u in range(taps.shape[0]):
        for i in range(n):
            traits[ENERGY, i] += taps[u, i] ** 2
    for i in range(n):
        placed = traits[STEP, i] < np.inf
        used = placed & (traits[BROKEN, i] == 0) & (traits[ENERGY, i] < loudest)
        traits[PLACED, i] = 1.0 if placed else 0.0
        traits[USED, i] = 1.0 if used else 0.0
        traits[BROKEN, i] = traits[BROKEN, i] if placed else 0.0
    for row in range(STEP, TRAITS):
        for i in range(n):
            traits[row, i] = traits[row, i] if traits[USED, i] > 0 else 0.0
    for u in range(taps.shape[0]):
        for i in range(n):
            taps[u, i] = taps[u, i] if traits[USED, i] > 0 else 0.0


@kernel
def expect(
    taps: np.ndarray,
    chords: np.ndarray,
    arcs: np.ndarray,
    n: int,
    bent: bool,
    density: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """``out[j] = sum(a_u a_v r_uv^(2H))`` over pairs of taps, at H = (j + 1/2) / ``density``.

    ``density`` is 4, 8, 16, ..., so square roots and products give every power. Below H = 1 the
    distance is the chord, which is exact. Above, where the stencil is ``bent``, it is the arc,
    along which alone the filter is blind to polynomials.
    """
    for j in range(out.shape[0]):
        for i in range(n):
            out[j, i] = 0.0
    ratio, term = scratch[0], scratch[1]
    for v in range(1, taps.shape[0]):
        for u in range(v):
            for j in range(0, out.shape[0], 4):
                if j == 0 or (j == density and bent and v > u + 1):
                    distance = arcs[u, v] if j else chords[u, v]
                    for i in range(n):
                        ratio[i] = np.sqrt(distance[i])
                    roots = 4
                    while roots < density:
                        roots *= 2
                        for i in range(n):
                            ratio[i] = np.sqrt(ratio[i])
                    for i in range(n):
                        term[i] = taps[u, i] * taps[v, i] * np.sqrt(ratio[i])
                    if j:
                        for i in range(n):
                            term[i] *= distance[i] ** 2
                a, b, c, d = out[j], out[j + 1], out[j + 2], out[j + 3]
                for i in range(n):
                    q, t = ratio[i], term[i]
                    a[i] += t
                    b[i] += t * q
                    c[i] += t * (q * q)
                    d[i] += (t * q) * (q * q)
                    term[i] = (t * (q * q)) * (q * q)
