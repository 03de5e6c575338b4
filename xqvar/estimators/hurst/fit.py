"""Fitting a power law to log variations, and choosing the lags over which it holds."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xqvar.estimators.probe import Variations
from xqvar.inference import gls
from xqvar.theory.covariance import Terms
from xqvar.theory.powerlaw import expected_variation, scale_constant

LEVEL, HURST, NUGGET = 0, 1, 2
"""The parameters. The level is the log variation of the first filter at dilation 1, less noise."""
_ITERATIONS = 60
_DELTA = 1e-6


@dataclass(frozen=True)
class Law:
    """variation = exp(level) * dilation^(2H) * (a factor between filters) + nugget * energy."""

    terms: Terms
    nugget: np.ndarray | None = None  # [slice], if known
    fit_nugget: bool = False
    # With a known scale: its logarithm, the log step [slice] and the whole part of H [slice].
    known: tuple[float, np.ndarray, np.ndarray] | None = None

    @property
    def free(self) -> int:
        """How many parameters are fitted."""
        return 2 + self.fit_nugget - (self.known is not None)

    @property
    def dilations(self) -> np.ndarray:
        """[term]."""
        return np.array([m for _, m in self.terms])

    @property
    def linear(self) -> bool:
        """Whether the log variations lie on a straight line."""
        plain = self.nugget is None and not self.fit_nugget and self.known is None
        return plain and not self.mixed

    @property
    def mixed(self) -> bool:
        """Whether there are several filters."""
        return any(f != self.terms[0][0] for f, _ in self.terms)

    def log_constant(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log k of the first filter (variation = C k lag^2H), and its derivative in H."""
        below, above = np.log(scale_constant(self.terms[0][0], hurst + _DELTA * np.c_[[-1, 1]]))
        return np.log(scale_constant(self.terms[0][0], hurst)), (above - below) / (2 * _DELTA)

    def predict(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The log variations, their derivatives [slice, term, parameter], and the noise's share."""
        slope = 2 * np.log(self.dilations)[None]
        hurst = theta[:, HURST]
        log = theta[:, LEVEL, None] + slope * hurst[:, None]
        if self.mixed:
            log = log + self._between(hurst)
            slope = slope + (self._between(hurst + _DELTA) - self._between(hurst)) / _DELTA
        design = np.stack([np.ones_like(slope), slope], axis=-1)
        if self.nugget is None and not self.fit_nugget:
            return log, design, None
        energy = np.array([f.energy for f, _ in self.terms])
        signal = np.exp(log)
        total = signal + theta[:, NUGGET, None] * energy
        design = design * (signal / total)[..., None]
        if self.fit_nugget:
            design = np.concatenate([design, (energy / total)[..., None]], axis=-1)
        return np.log(total), design, np.clip(1 - signal / total, 0, 1)

    def tie(self, theta: np.ndarray, slices: np.ndarray) -> np.ndarray | None:
        """With a known scale: set the level from H, and return d(parameter) / d(free parameter)."""
        if self.known is None:
            return None
        log_scale, log_step = self.known[0], self.known[1][slices]
        constant, slope = self.log_constant(theta[:, HURST])
        theta[:, LEVEL] = log_scale + constant + 2 * theta[:, HURST] * log_step
        chain = np.zeros((len(theta), self.free + 1, self.free))
        chain[:, 1:] = np.eye(self.free)
        chain[:, LEVEL, 0] = slope + 2 * log_step
        return chain

    def advance(self, theta: np.ndarray, step: np.ndarray, slices: np.ndarray) -> None:
        """Take as much of a Gauss-Newton step as keeps the parameters meaningful."""
        if self.linear:
            theta[:, : step.shape[1]] += step
            return
        hurst = theta[:, HURST]
        low, high = np.full_like(hurst, -0.4), np.full_like(hurst, np.inf)
        if self.mixed:
            high[:] = min(f.order for f, _ in self.terms)
        if self.known is not None:
            whole = self.known[2][slices]
            low, high = np.where(whole > 0, whole, low), np.minimum(high, whole + 1)
        room = np.minimum(0.3, np.where(step[:, HURST] > 0, high - hurst, hurst - low) / 2)
        share = 1 / np.maximum(1, np.maximum(np.abs(step[:, HURST]) / room, np.abs(step[:, LEVEL])))
        theta[:, : step.shape[1]] += share[:, None] * step
        if self.fit_nugget:
            # A nugget may dip below zero, as an unbiased estimate of zero must, but not far.
            least = -0.8 * np.exp(theta[:, LEVEL]) / max(f.energy for f, _ in self.terms)
            theta[:, NUGGET] = np.maximum(theta[:, NUGGET], least)

    def _between(self, hurst: np.ndarray) -> np.ndarray:
        order = min(f.order for f, _ in self.terms)
        logs = np.log([expected_variation(f, hurst, order) for f, _ in self.terms]).T
        return logs - logs[:, :1]


@dataclass
class Fit:
    """A law fitted to each slice; NaN where there is none."""

    theta: np.ndarray  # [slice, 3]
    covariance: np.ndarray  # [slice, parameter, parameter], under the Gaussian model
    weights: np.ndarray  # [slice, parameter, term]: the response to each log variation
    pvalue: np.ndarray
    use: np.ndarray  # [slice, term]
    cut: np.ndarray  # whether coarse lags were dropped

    def put(self, slices: np.ndarray, other: "Fit", source: Any = ...) -> None:
        """Replace the fits of ``slices`` by those of ``other`` at ``source``."""
        for part in fields(self):
            getattr(self, part.name)[slices] = getattr(other, part.name)[source]


@dataclass(frozen=True)
class Fitter:
    """How to fit: with equal weights or the best, and with the logarithm's bias removed or not."""

    table: Variations
    law: Law
    deviations: np.ndarray | None
    ordinary: bool
    unbias: bool

    def fit(self, use: np.ndarray, cut: bool = False, start: np.ndarray | None = None) -> Fit:
        """Fit the terms ``use`` [slice, term]. With ``cut``, drop octaves until the law holds."""
        (count, terms), law = use.shape, self.law
        width = 2 + law.fit_nugget
        whole = Fit(
            np.full((count, 3), np.nan),
            np.full((count, width, width), np.nan),
            np.zeros((count, width, terms)),
            np.full(count, np.nan),
            use.copy(),
            np.zeros(count, bool),
        )
        dilation = law.dilations
        slices = np.flatnonzero(use.sum(axis=1) >= law.free)
        while slices.size:
            used = whole.use[slices]
            part = self._iterate(slices, used, None if start is None else start[slices])
            # A run too short to test keeps the p-value that cut it.
            part.pvalue = np.where(used.sum(axis=1) > law.free, part.pvalue, whole.pvalue[slices])
            part.cut = whole.cut[slices]
            whole.put(slices, part)
            if not cut:
                break
            shorter = used & (dilation < (used * dilation).max(axis=1, keepdims=True))
            rungs = (shorter & (np.arange(terms) < np.unique(dilation).size)).sum(axis=1)
            again = (part.pvalue < gls.REJECT) & (rungs >= law.free)
            slices = slices[again]
            whole.use[slices], whole.cut[slices] = shorter[again], True
        return whole

    def _iterate(self, slices: np.ndarray, use: np.ndarray, start: np.ndarray | None) -> Fit:
        """Gauss-Newton, with the weights following the estimate."""
        law, logs = self.law, np.log(self.table.value[slices])
        theta = self._start(slices, use) if start is None else start.copy()
        if law.linear:
            self._step(theta, slices, logs, use, test=False)
        else:
            moving = np.arange(slices.size)
            for _ in range(_ITERATIONS):
                part = theta[moving]
                size = self._step(part, slices[moving], logs[moving], use[moving], test=False)[0]
                theta[moving] = part
                moving = moving[size > 1e-8]
                if not moving.size:
                    break
        size, solution, weights, covariance = self._step(theta, slices, logs, use, test=True)
        if not law.linear:
            theta[~(size < 1e-3)] = np.nan
        law.tie(theta, slices)
        return Fit(theta, covariance, weights, solution.pvalue, use, np.zeros(slices.size, bool))

    def _step(
        self, theta: np.ndarray, slices: np.ndarray, logs: np.ndarray, use: np.ndarray, test: bool
    ) -> tuple[np.ndarray, gls.Solution, np.ndarray, np.ndarray]:
        """Move ``theta``; return the full step's size, the solution, its weights and covariance."""
        chain = self.law.tie(theta, slices)
        expected, design, noise = self.law.predict(theta)
        errors = self.table.covariance(theta[:, HURST], slices, noise)
        residual = logs - expected + (gls.log_bias(errors) if self.unbias else 0)
        tiles = self.deviations[slices] if test and self.deviations is not None else None
        solution = gls.solve(
            errors, design if chain is None else design @ chain, residual, use, tiles, self.ordinary
        )
        step, weights, covariance = solution.step, solution.weights, solution.covariance
        if chain is not None:
            step, weights = (chain @ step[..., None])[..., 0], chain @ weights
            covariance = chain @ covariance @ chain.transpose(0, 2, 1)
        self.law.advance(theta, step, slices)
        return np.abs(step[:, LEVEL]) + np.abs(step[:, HURST]), solution, weights, covariance

    def _start(self, slices: np.ndarray, use: np.ndarray) -> np.ndarray:
        """The line through the finest variation and one two octaves up."""
        law, energy = self.law, self.table.energy
        theta = np.zeros((slices.size, 3))
        value = self.table.value[slices]
        if law.nugget is not None:
            theta[:, NUGGET] = law.nugget[slices]
            value = np.maximum(value - theta[:, NUGGET, None] * energy, 0.05 * value)
        rows, rank = np.arange(slices.size), use.cumsum(axis=1)
        first = use.argmax(axis=1)
        second = (rank >= np.minimum(rank[:, -1:], 3)).argmax(axis=1)
        lags = np.log(law.dilations)
        low, high = np.log(value[rows, first]), np.log(value[rows, second])
        hurst = (high - low) / (2 * (lags[second] - lags[first]))
        if not law.linear:
            top = min(f.order for f, _ in law.terms) - 0.1
            hurst = np.clip(np.where(np.isfinite(hurst) & (not law.mixed), hurst, 0.5), 0.1, top)
        theta[:, LEVEL], theta[:, HURST] = low - 2 * hurst * lags[first], hurst
        return theta


def lag_matrix(terms: Terms) -> np.ndarray | None:
    """Istas and Lang's A (4), if the variations determine the variogram at every lag in reach."""
    reach = max(f.reach(m) for f, m in terms)
    if not 2 <= reach <= len(terms):
        return None
    matrix = np.zeros((len(terms), reach))
    for row, (f, m) in zip(matrix, terms, strict=True):
        row[m - 1 : f.reach(m) : m] = f.pairs
    return (
        matrix if np.linalg.matrix_rank(matrix, tol=1e-8 * np.abs(matrix).max()) == reach else None
    )


def regress_filters(table: Variations, matrix: np.ndarray, slices: np.ndarray) -> Fit:
    """Istas and Lang, section 4: solve for the variogram, then regress its logarithm."""
    value, inverse = table.value[slices], np.linalg.pinv(matrix)
    variogram = value @ inverse.T
    lags = np.arange(1.0, matrix.shape[1] + 1)
    regression = np.linalg.pinv(np.column_stack([np.ones_like(lags), 2 * np.log(lags)]))
    theta = np.zeros((slices.size, 3))
    theta[:, :2] = np.log(np.abs(variogram)) @ regression.T
    weights = regression @ (inverse * value[:, None, :] / variogram[:, :, None])

    # From the variogram's constant to the level of the first filter.
    hurst, dilation = theta[:, HURST, None], table.terms[0][1]
    parts = matrix[0] * (lags / dilation) ** (2 * hurst)
    theta[:, LEVEL] += np.log(np.abs(parts.sum(axis=1)))
    slope = parts @ (2 * np.log(lags / dilation)) / parts.sum(axis=1)
    weights[:, LEVEL] += slope[:, None] * weights[:, HURST]
    covariance = weights @ table.covariance(hurst[:, 0], slices) @ weights.transpose(0, 2, 1)
    none = np.zeros(slices.size, bool)
    return Fit(theta, covariance, weights, np.full(slices.size, np.nan), value > 0, none)
