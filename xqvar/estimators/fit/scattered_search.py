"""The likeliest model of one slice of points: where to start, and how many structures."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import cast

import numpy as np
from scipy import special

from xqvar.estimators.fit.estimates import (
    AZIMUTH,
    LENGTH,
    LONGEST,
    NUGGET,
    RATIO,
    SMOOTHNESS,
    VARIANCE,
    Estimate,
)
from xqvar.estimators.fit.nested import Nested
from xqvar.estimators.fit.observed import Observed
from xqvar.estimators.fit.options import Options
from xqvar.estimators.likelihood import SEARCH, Likelihood
from xqvar.filters import difference
from xqvar.inference.gls import REJECT
from xqvar.inference.scoring import CLASSES, Comparison, Domain, Maximum, compare
from xqvar.theory.structures import Model, Structure
from xqvar.theory.tabulated import Curve

_CHOICE = 192  # blocks on which the number of structures is chosen
_DOUBT = 0.1  # below this p-value another structure is tried
_SHORTEST = 0.25  # of the finest lags: a structure with a shorter length is a nugget
_GAUGE = 2  # spacings
_LOG_SHARE = 60.0  # smooth fields vary many orders less at the gauge's lag than over a block
_START_SMOOTHNESS = (0.45, 1.4)
_START_NUGGETS = (0.003, 0.2)
_START_RATIO = math.log(1.5)
_STRIDE = math.log(2)  # in which a length is moved along its profile


@dataclass(frozen=True)
class _Gauge:
    """What ``Nested`` asks of a grid's variations, here of one difference along x and along y."""

    kind: str
    degree: int
    lag: float
    most_nugget: float  # the unit of all variances
    lengths: tuple[float, float]

    @cached_property
    def energy(self) -> np.ndarray:
        return np.full(2, difference(self.degree).energy)

    @cached_property
    def share_weights(self) -> np.ndarray:
        return 1 / (self.most_nugget * self.energy * self.energy.size)

    def stretch(self, model: Model) -> np.ndarray:
        return model.stretch

    def expect(self, stretch: np.ndarray, length: np.ndarray, smoothness: np.ndarray) -> np.ndarray:
        """[structure, term]: the variations at unit variance."""
        pairs = difference(self.degree).pairs
        distance = self.lag * np.outer(np.linalg.norm(stretch, axis=0), range(1, pairs.size + 1))
        units = [Structure(self.kind, 1.0, *own) for own in zip(length, smoothness, strict=True)]
        return np.reshape([-unit.semivariance(distance) @ pairs for unit in units], (-1, 2))


@dataclass(frozen=True)
class Found:
    """A model of some number of structures, at its maximum."""

    nested: Nested
    maximum: Maximum

    @property
    def whole(self) -> np.ndarray:
        """All parameters, fixed ones too."""
        return self.nested.whole(self.maximum.theta)

    @cached_property
    def classes(self) -> Comparison:
        """Measured against fitted."""
        return compare(self.maximum, CLASSES)

    def curve(self, theta: np.ndarray) -> Curve:
        """What the likelihood needs of these parameters."""
        return _curve(self.nested, theta)


@dataclass(frozen=True)
class Search:
    """``variance`` is the residuals' mean square as white noise."""

    likelihood: Likelihood
    options: Options
    variance: float

    def best(self) -> tuple[Estimate, Comparison] | None:
        """The fewest structures that another would not improve on; None if no model is valid."""
        options = self.options
        choice = replace(self, likelihood=self.likelihood.coarse(_CHOICE))
        best = choice.fitted(options.counts[0])
        if best is None:
            return None
        if choice._is_noise(best):
            return self._noise()
        for count in options.counts[1:]:
            if not best.classes.pvalue < _DOUBT:
                break
            richer = choice.fitted(count, best)
            if richer is None or not _improves(richer.maximum, best.maximum):
                break
            best = richer
        final = best
        if self.likelihood.blocks > _CHOICE:
            final = self._from(best.nested, best.maximum.theta) or best
        theta = final.maximum.theta
        slopes = final.nested.jacobian(theta)
        influence = slopes @ final.maximum.influence if final.maximum.is_large else None
        estimate = Estimate(
            final.nested.model(theta),
            slopes @ final.maximum.covariance @ slopes.T,
            influence,
            final.classes.pvalue,
            final.classes.misfit,
            _Profile(choice.likelihood, best, options.level),
        )
        return estimate, final.classes

    def fitted(self, count: int, plainer: Found | None = None) -> Found | None:
        """The best model of ``count`` structures, from the likeliest of several starts."""
        gauge = cast(Observed, self._gauge)
        nested = Nested.of(gauge, self.options, count, np.zeros((0, 0)))
        search = replace(self, likelihood=self.likelihood.coarse(SEARCH))
        wholes = self._starts(count) if plainer is None else self._additions(plainer.whole)
        starts = search._ranked(nested, wholes)
        if plainer is None and nested.loose[RATIO:].any():
            starts = search._ranked(nested, _turned(nested.whole(starts[0])))
        found = [search._from(nested, start) for start in starts[: min(count, 2)]]
        best = max(filter(None, found), key=lambda f: f.maximum.at.log_likelihood, default=None)
        if best is None or self.likelihood.blocks <= SEARCH:
            return best
        return self._from(nested, best.maximum.theta)

    @cached_property
    def _gauge(self) -> _Gauge:
        likelihood = self.likelihood
        lengths = (_SHORTEST * likelihood.finest, LONGEST * likelihood.extent)
        lag = _GAUGE * likelihood.spacing
        return _Gauge(self.options.model, likelihood.order, lag, self.variance, lengths)

    def _lengths(self, number: int) -> np.ndarray:
        """Logarithms, spread over the lags."""
        return np.log(np.geomspace(self._gauge.lag, self.likelihood.extent / 2, number))

    def _starts(self, count: int) -> list[np.ndarray]:
        """Lengths spread over the lags, each rough and smooth, with little and much noise."""
        lengths = self._lengths(count + 2)
        starts = []
        for first, smoothness, nugget in product(range(3), _START_SMOOTHNESS, _START_NUGGETS):
            whole = np.zeros(3 * count + 3)
            whole[LENGTH:NUGGET:3] = lengths[first : first + count]
            whole[SMOOTHNESS:NUGGET:3] = np.log(smoothness * np.arange(1, count + 1) / count)
            whole[NUGGET] = nugget
            starts.append(whole)
        return starts

    def _additions(self, plainer: np.ndarray) -> list[np.ndarray]:
        """The plainer model with one more structure, which is weak at the gauge's lag."""
        level = plainer[VARIANCE:NUGGET:3].max()
        starts = []
        for length, smoothness, share in product(self._lengths(3), _START_SMOOTHNESS, (-4, -1)):
            added = [level + share, length, math.log(smoothness)]
            starts.append(np.concatenate([plainer[:NUGGET], added, plainer[NUGGET:]]))
        return starts

    def _ranked(self, nested: Nested, wholes: list[np.ndarray]) -> list[np.ndarray]:
        if not nested.size:
            return [np.zeros(0)]
        domain = _domain(nested)
        starts = np.clip(np.array(wholes)[:, nested.loose], domain.low, domain.high)
        places = np.flatnonzero(nested.loose)
        noise = places == nested.loose.size + NUGGET
        logs = np.flatnonzero((places % 3 == VARIANCE) & ~noise).tolist()
        distinct = list(np.unique(starts, axis=0))
        curve = partial(_curve, nested)
        return self.likelihood.likeliest(curve, distinct, logs, np.flatnonzero(noise).tolist())

    def _from(self, nested: Nested, start: np.ndarray) -> Found | None:
        maximum = self.likelihood.maximise(partial(_curve, nested), start, _domain(nested))
        return None if maximum is None else Found(nested, maximum)

    def _white(self) -> Maximum | None:
        domain = Domain(np.zeros(1), np.full(1, np.inf), np.full(1, np.inf))
        return self.likelihood.maximise(
            lambda theta: Curve(np.zeros_like, theta[0] * self.variance), np.ones(1), domain
        )

    def _is_noise(self, found: Found) -> bool:
        """Whether a nugget alone does as well as a structure beside it."""
        needed = [VARIANCE, NUGGET] + [LENGTH] * (self.options.model != "power")
        if self.options.structures != "auto" or not found.nested.loose[needed].all():
            return False
        white = self._white()
        return white is not None and not _improves(found.maximum, white)

    def _noise(self) -> tuple[Estimate, Comparison] | None:
        """The model of no structure."""
        white = self._white()
        if white is None:
            return None
        classes = compare(white, CLASSES)
        slopes = np.array([[self.variance], [0], [0]])
        model = Model((), float(white.theta[0]) * self.variance)
        covariance = slopes @ white.covariance @ slopes.T
        influence = slopes @ white.influence if white.is_large else None
        return Estimate(model, covariance, influence, classes.pvalue, classes.misfit), classes


@dataclass(frozen=True)
class _Profile:
    """The likelihood of a structure's length, with all other parameters at their best for it."""

    likelihood: Likelihood
    found: Found
    level: float

    def allows(self, structure: int, length: float) -> bool:
        """Whether the data accepts this length."""
        return self._walk(structure, math.log(length))[-1, 0] <= self._limit

    def least(self, structure: int) -> tuple[float, float]:
        """The variance and the length at which the likelihood has fallen to the level."""
        floor = math.log(self.found.nested.seen.lengths[0])
        roots, *logs = self._walk(structure, floor)[-2:].T
        variance, length = (math.exp(np.interp(self._limit, roots, each)) for each in logs)
        return variance, length

    @property
    def _limit(self) -> float:
        return float(special.ndtri((1 + self.level) / 2))

    def _walk(self, index: int, target: float) -> np.ndarray:
        """[step, (root of the deviance, log variance, log length)], until the data refuses."""
        nested = self.found.nested
        place = int(nested.loose[: 3 * index + LENGTH].sum())
        domain = _domain(nested)
        best = self.found.maximum
        here: Maximum | None = best
        path = []
        while here is not None:
            structure = nested.model(here.theta).structures[index]
            loss = max(best.at.log_likelihood - here.at.log_likelihood, 0) / best.at.tails
            path.append([math.sqrt(2 * loss), *np.log([structure.variance, structure.length])])
            step = np.clip(target - here.theta[place], -_STRIDE, _STRIDE)
            if path[-1][0] > self._limit or abs(step) < 1e-6:
                break
            domain.low[place] = domain.high[place] = here.theta[place] + step
            here = self.likelihood.maximise(self.found.curve, here.theta, domain)
        return np.array(path)


def _curve(nested: Nested, theta: np.ndarray) -> Curve:
    """A derivative at no nugget takes a step below zero, which no ``Model`` would hold."""
    whole = nested.whole(theta)
    nugget = whole[NUGGET] * nested.seen.most_nugget
    whole[NUGGET] = 0
    model = nested.model(whole[nested.loose]).signal
    return Curve(model.semivariance, nugget, model.stretch)


def _domain(nested: Nested) -> Domain:
    low, high = nested.whole(np.array(nested.bounds))
    low[VARIANCE:NUGGET:3] = -_LOG_SHARE
    high[VARIANCE:NUGGET:3] = _LOG_SHARE
    longest = np.append(np.tile([3, 1, 0.7], nested.count), [np.inf, 0.7, 0.5])
    return Domain(low[nested.loose], high[nested.loose], longest[nested.loose])


def _turned(whole: np.ndarray) -> list[np.ndarray]:
    """The model with a mild anisotropy, along each of four azimuths."""
    starts = np.tile(whole, (4, 1))
    starts[:, RATIO] = _START_RATIO
    starts[:, AZIMUTH] = np.arange(4) * np.pi / 4
    return list(starts)


def _improves(richer: Maximum, plainer: Maximum) -> bool:
    """The likelihood-ratio test. Heavy tails widen it, as they do the scatter of every square."""
    gain = 2 * (richer.at.log_likelihood - plainer.at.log_likelihood) / richer.at.tails
    return bool(gain > special.chdtri(max(richer.theta.size - plainer.theta.size, 1), REJECT))
