"""The covariance of variations along a line of a fractional process or field.

Cov(log V_a, log V_b) tends to 2 sum_i rho_ab(i)^2 / n. The sum is taken here as the integral of the
product of the two filtered spectra, whose integrand is positive: it loses no digits to
cancellation, gives a valid covariance matrix, and is continuous through whole H.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from xqvar.filters import Filter
from xqvar.theory.model import BySlice
from xqvar.theory.powerlaw import power_kernel

Terms = tuple[tuple[Filter, int], ...]
"""Filters with their dilations."""

HURST_STEP = 0.05
ASPECT_STEP, ASPECTS = 0.5, (-7.0, 8.0)  # log2 of the row spacing over the sample spacing
_PAIR = np.arange(2)
_LEAST_HURST = 0.004  # stands in for 0, where the spectrum is flat


def aliased_spectrum(frequency: np.ndarray, hurst: float) -> np.ndarray:
    """The sum of |w + 2 pi k|^(-2H-1) over k, for angular frequencies w in (0, pi]."""
    power, cycle = 2 * hurst + 1, frequency / (2 * np.pi)
    return (special.zeta(power, cycle) + special.zeta(power, 1 - cycle)) / (2 * np.pi) ** power


class LineCovariance:
    """For ``terms`` along ``size`` samples, summed over ``rows`` rows of a field.

    The weights depend on H and the rows' spacing alone, so they are tabulated, as they come to be
    needed, and interpolated.
    """

    def __init__(self, terms: Terms, size: int, rows: int = 1, means: bool = False) -> None:
        self.terms = terms
        self.size = size
        self.rows = rows
        self.means = means  # whether the values are means over their cells
        self.order = min(f.order for f, _ in terms)
        self.taps = np.array([np.count_nonzero(f.coefficients) for f, _ in terms])
        self._nodes = round(self.order / HURST_STEP)
        self._aspects = 1 + round((ASPECTS[1] - ASPECTS[0]) / ASPECT_STEP) if rows > 1 else 1
        self.tables: dict[str, tuple[np.ndarray, np.ndarray]] = {}

        reach = max(f.reach(m) for f, m in terms)
        self._frequency, self._width = _quadrature(size, reach)
        self._gain = np.array([gain(f, self._frequency * m) for f, m in terms])
        # A finite sample cannot tell apart the frequencies below its lowest: they act as one.
        self._lowest = int(np.searchsorted(self._frequency, np.pi / size))
        self._white = self._spectra(np.ones_like(self._frequency))

    def __call__(
        self,
        hurst: np.ndarray,
        count: np.ndarray,
        present: np.ndarray | None = None,
        aspect: np.ndarray | None = None,
        noise: np.ndarray | None = None,
    ) -> np.ndarray:
        """The relative covariance of the variations, [slice, term, term].

        ``count`` [slice, term] are the positions used. ``present`` [slice] is the share of values
        that scattered gaps leave, ``aspect`` [slice] the spacing of the rows in steps, and
        ``noise`` [slice, term] the share of each variation that is white noise.
        """
        sums = self.squared_correlations(hurst, aspect)
        if noise is not None:
            signal = 1 - noise
            cross = _outer(signal, noise) * self.lookup("cross", hurst)
            sums = _outer(signal, signal) * sums + _outer(noise, noise) * self._overlap(self._white)
            sums += cross + cross.transpose(0, 2, 1)
        if present is not None and (thinned := present < 1).any():
            # Two positions that share s samples survive together present^-s times as often.
            share = present[thinned, None]
            excess = share ** -np.arange(1.0, self.taps.max() + 1) - 1
            shared = self.lookup("shared", hurst[thinned])
            sums[thinned] += np.einsum("ns,nsab->nab", excess, shared)
            count = count / present[:, None] ** self.taps
        count = np.maximum(count, np.diagonal(sums, axis1=1, axis2=2))
        sums *= 2 / np.maximum(count[:, :, None], count[:, None, :])
        return sums

    def squared_correlations(
        self, hurst: np.ndarray, aspect: np.ndarray | None = None
    ) -> np.ndarray:
        """[slice, term, term]: the squared correlations, summed over all offsets."""
        if self.rows == 1:
            return self.lookup("line", hurst)
        # Rows whose spacing is unknown count as independent: fmin turns NaN into the bound.
        octaves = np.inf if aspect is None else np.log2(np.maximum(aspect, 1e-300))
        column = (np.fmin(octaves, ASPECTS[1]) - ASPECTS[0]) / ASPECT_STEP
        return self.lookup("field", hurst, np.broadcast_to(column, hurst.shape))

    def lookup(self, kind: str, hurst: np.ndarray, column: np.ndarray | None = None) -> np.ndarray:
        """[slice, ...]: a table, interpolated in H and in the ``column`` of the rows' spacing."""
        columns = 1 if column is None else self._aspects
        if kind not in self.tables:
            depth = (self.taps.max(),) if kind == "shared" else ()
            shape = (self._nodes * columns, *depth, len(self.terms), len(self.terms))
            self.tables.setdefault(kind, (np.zeros(shape), np.zeros(shape[0], bool)))
        table, known = self.tables[kind]

        nodes, weights = _bracket(hurst / HURST_STEP, self._nodes)
        if column is not None:
            sides, shares = _bracket(column, columns)
            nodes = (columns * nodes[:, :, None] + sides[:, None]).reshape(-1, 4)
            weights = (weights[:, :, None] * shares[:, None]).reshape(-1, 4)
        for node in set(nodes[~known[nodes]].tolist()):
            row, aspect = divmod(node, columns)
            at = max(row * HURST_STEP, _LEAST_HURST)
            table[node] = self._entry(kind, at, 2 ** (ASPECTS[0] + aspect * ASPECT_STEP))
            known[node] = True
        corners = table.reshape(len(table), -1).take(nodes, axis=0)
        return np.einsum("sc,scx->sx", weights, corners).reshape(hurst.size, *table.shape[1:])

    def _entry(self, kind: str, hurst: float, aspect: float) -> np.ndarray:
        if kind == "shared":
            return self._shared(hurst)
        density = aliased_spectrum(self._frequency, hurst + self.means)
        if self.means:
            # A mean over a cell is the difference of the integral, which is smoother by 1.
            density *= np.sin(self._frequency / 2) ** 2
        spectra = self._spectra(density)
        if kind == "cross":
            return self._overlap(spectra, self._white)
        if kind == "line":
            return self._overlap(spectra)
        frequency = np.append(np.pi / (2 * self.size), self._frequency[self._lowest :])
        return self._overlap(spectra * np.sqrt(_coherent_rows(frequency, hurst, aspect, self.rows)))

    def _spectra(self, density: np.ndarray) -> np.ndarray:
        """[term, bin]: each filtered series' share of its variance, over the root of the width."""
        power = self._gain * (density * self._width)
        bins = np.append(0, np.arange(self._lowest, self._width.size))
        shares = np.add.reduceat(power, bins, axis=1) / power.sum(axis=1, keepdims=True)
        return shares / np.sqrt(np.add.reduceat(self._width, bins) / np.pi)

    @staticmethod
    def _overlap(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        return np.einsum("aw,bw->ab", first, first if second is None else second)

    def _shared(self, hurst: float) -> np.ndarray:
        """[s - 1, term, term]: the squared correlations at offsets where s samples are shared."""
        used = [np.flatnonzero(f.coefficients) for f, _ in self.terms]
        taps = [
            (u * m, np.array(f.coefficients)[u]) for u, (f, m) in zip(used, self.terms, strict=True)
        ]
        sums = np.zeros((self.taps.max(), len(taps), len(taps)))
        variances = np.empty(len(taps))
        for a, (here, first) in enumerate(taps):
            for b, (there, second) in enumerate(taps[: a + 1]):
                offsets, inverse, shared = np.unique(
                    np.subtract.outer(here, there).ravel(), return_inverse=True, return_counts=True
                )
                weights = np.bincount(inverse, np.outer(first, second).ravel())
                covariance = power_kernel(offsets[:, None] - offsets, hurst, self.order) @ weights
                np.add.at(sums[:, a, b], shared - 1, covariance**2)
                sums[:, b, a] = sums[:, a, b]
            variances[a] = covariance[offsets == 0][0]
        return sums / np.outer(variances, variances)


@lru_cache(64)
def line_covariance(terms: Terms, size: int, rows: int = 1, means: bool = False) -> LineCovariance:
    """The table for these terms, shared between calls."""
    return LineCovariance(terms, size, rows, means)


@dataclass(frozen=True)
class LineErrors(BySlice):
    """The errors of variations along one axis of an even grid."""

    table: LineCovariance
    count: np.ndarray  # [slice, term]: positions used
    present: np.ndarray | None  # [slice]: the share of values that scattered gaps leave
    across: np.ndarray | None  # [slice]: the variation across the rows over that along them
    widening: float = 1.0  # for sums that are not plain mean squares

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The relative covariance [slice, term, term].

        Rows whose variation is r times that along them lie r^(1/2H) steps apart, in a field made
        isotropic. H is bounded there, since near 0 the ratio says little of the distance.
        """
        aspect = None
        if self.across is not None:
            aspect = self.across ** (0.5 / np.minimum(np.maximum(hurst, 0.25), 2))
        return self.widening * self.table(hurst, self.count, self.present, aspect, noise)


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * second[:, None, :]


def _bracket(position: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """[slice, 2] twice: the nodes on both sides of each position, and their weights. NaN is 0."""
    position = np.minimum(np.fmax(position, 0), nodes - 1)[:, None]
    around = np.minimum(position.astype(np.int64), nodes - 2) + _PAIR
    return around, 1 - np.abs(position - around)


def _quadrature(size: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and widths on (0, pi]: geometric near the pole at 0, then even."""
    width = np.pi / min(max(4 * reach, 128), 2**13 - 1)
    knee = 16 * width
    floor = 1e-4 * min(np.pi / size, knee)
    per_fold = 16 if reach <= 2**11 else 256
    edges = np.concatenate(
        [
            np.geomspace(floor, knee, int(per_fold * np.log(knee / floor)), endpoint=False),
            np.linspace(knee, np.pi, round((np.pi - knee) / width) + 1),
        ]
    )
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def gain(filter: Filter, frequency: np.ndarray) -> np.ndarray:
    """The squared frequency response, with the zero at 0 factored out so that it stays exact."""
    rest = np.array(filter.coefficients)
    for _ in range(filter.order):
        rest = np.cumsum(rest)[:-1]
    response = np.polyval(rest, np.exp(1j * frequency))
    return (2 * np.sin(frequency / 2)) ** (2 * filter.order) * np.abs(response) ** 2


def _coherent_rows(frequency: np.ndarray, hurst: float, aspect: float, rows: int) -> np.ndarray:
    """How many rows of an isotropic field count as one, at each frequency along the rows.

    At frequency w two rows d apart have the Matérn correlation of order H + 1/2 at w * d. This is
    the sum of its square over the rows, with aliases, and with the ends of the field allowed for.
    """
    nodes = np.geomspace(frequency.min(), np.pi, 40)
    apart = np.unique(np.round(np.geomspace(1, rows, 2 + int(8 * np.log(rows)))))
    order, argument = hurst + 0.5, np.geomspace(1e-4, 40, 200)
    matern = 2 ** (1 - order) / special.gamma(order) * argument**order * special.kv(order, argument)

    aliases = np.abs(nodes[:, None] + 2 * np.pi * np.arange(-6, 7))
    shares = aliases ** (-2 * hurst - 1) / aliased_spectrum(nodes, hurst)[:, None]
    # The aliases beyond act at the frequency that halves their power.
    beyond = np.full_like(nodes, 13 * np.pi * 2 ** min(0.5 / hurst, 20))
    aliases = np.column_stack([aliases, beyond])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    distance = np.log(aliases[:, :, None] * (aspect * apart))
    coherence = np.einsum("wk,wkd->wd", shares, np.interp(distance, np.log(argument), matern))

    terms = coherence**2 * (1 - apart / rows)
    others = terms[:, 0] + ((terms[:, 1:] + terms[:, :-1]) * np.diff(apart)).sum(axis=1)
    return np.exp(np.interp(np.log(frequency), np.log(nodes), np.log1p(others)))
