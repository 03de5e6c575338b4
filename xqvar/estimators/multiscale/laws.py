"""Whittle's likelihood of a binned spectrum under a broken power law.

A law is (a, slope), with density exp(a) / f^slope. Under ``folded`` the top law goes on beyond
Nyquist's frequency and its aliases add to every bin. They diverge as its slope falls to 1, so its
density is then written exp(a) (slope - 1) / f^slope, and white noise is the limit.

Throughout, ``data`` is [bin, column] as ``columns`` makes it, ``cuts`` are the bins that hold the
changes, and ``laws`` is [segment, 2].
"""

import numpy as np

from xqvar.jit import kernel

_FLATTEST = 1 + 1e-7  # of a folded law
_FLATTEST_GUESS = 1.2  # a start on that bound would stay there
_STEEPEST = 60.0  # keeps f^slope within the floats' range
_FLAT_ALIASES = -6  # the log frequency below which the aliases are constant, to 1e-5
_MOST_STEPS = 200
_MOST_HALVINGS = 30
# Where aliases come from: four are summed, and the two tails are integrals from 2.5 +- f on.
_SHIFTS = np.array([1, 1, 2, 2, 2.5, 2.5])
_SIGNS = np.array([1, -1, 1, -1, 1, -1])
_X, _POWER, _COUNT, _NEAR = range(4)
_TAILS = _NEAR + 4


def columns(x: np.ndarray, power: np.ndarray, count: np.ndarray) -> np.ndarray:
    """What the kernels read of each bin: these three, then where its aliases come from."""
    sources = _SHIFTS + _SIGNS * np.exp(x)[:, None]
    return np.column_stack([x, power, count, np.log(sources), sources[:, -2:]])


def fit_line(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One power law through positive values of equal relative variance."""
    data = columns(x, values, np.ones_like(x))
    cuts = np.zeros(0, np.int64)
    laws = first_guess(data, cuts, False)
    maximise(data, cuts, False, laws)
    return laws[0]


@kernel
def first_guess(data: np.ndarray, cuts: np.ndarray, folded: bool) -> np.ndarray:
    """Least squares on the logarithms, segment by segment."""
    laws = np.empty((cuts.size + 1, 2))
    for j in range(cuts.size + 1):
        total = sx = sy = sxx = sxy = 0.0
        for i in range(cuts[j - 1] + 1 if j else 0, cuts[j] if j < cuts.size else len(data)):
            x = data[i, _X]
            y = np.log(data[i, _POWER])
            weight = data[i, _COUNT]
            total += weight
            sx += weight * x
            sy += weight * y
            sxx += weight * x * x
            sxy += weight * x * y
        slope = min(max((sx * sy - total * sxy) / (total * sxx - sx * sx), -_STEEPEST), _STEEPEST)
        top = folded and j == cuts.size
        if top:
            slope = max(slope, _FLATTEST_GUESS)
        laws[j, 0] = (sy + slope * sx) / total - (np.log(slope - 1) if top else 0.0)
        laws[j, 1] = slope
    return laws


@kernel
def _aliases(row: np.ndarray, slope: float) -> tuple[float, float]:
    """(slope - 1) sum over k != 0 of |f + k|^-slope, and its derivative, by Euler-Maclaurin."""
    near = near_change = far = far_change = 0.0
    for k in range(_NEAR, _TAILS):
        term = np.exp(-slope * row[k])
        near += term
        near_change -= row[k] * term
    for k in range(_TAILS, _TAILS + 2):
        place = row[k + 2]
        term = np.exp(-slope * row[k])
        near -= slope / 24 * term / place
        near_change -= (1 - slope * row[k]) / 24 * term / place
        far += term * place
        far_change -= row[k] * term * place
    return (slope - 1) * near + far, near + (slope - 1) * near_change + far_change


@kernel
def evaluate(
    data: np.ndarray, cuts: np.ndarray, folded: bool, laws: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The deviance, the score, Fisher's information, and each bin's own and aliased density.

    The deviance is 2 sum count (r - 1 - log r), with r the power over the density. The information
    is sum count g g', with g the gradient of the log density in the laws, flattened. The bin of a
    cut holds the change, so it may lie anywhere between the laws on its two sides.
    """
    top = cuts.size
    score = np.zeros(laws.size)
    information = np.zeros((laws.size, laws.size))
    parts = np.empty((len(data), 2))
    # A bin depends on four parameters: its own law's, and through the aliases the top law's.
    gradient = np.empty(4)
    index = np.array([0, 1, 2 * top, 2 * top + 1])
    excess = laws[top, 1] - 1 if folded else 1.0
    level = np.exp(laws[top, 0])
    deviance = floor = floor_change = 0.0
    j = 0
    for i in range(len(data)):
        x, power, count = data[i, _X], data[i, _POWER], data[i, _COUNT]
        if folded and (i == 0 or x > _FLAT_ALIASES):
            floor, floor_change = _aliases(data[i], laws[top, 1])
            floor *= level
            floor_change *= level
        law = j
        between = False
        bare = np.exp(laws[j, 0] - laws[j, 1] * x)
        own = bare * excess if j == top else bare
        if j < top and i == cuts[j]:
            j += 1
            next_bare = np.exp(laws[j, 0] - laws[j, 1] * x)
            other = next_bare * excess if j == top else next_bare
            between = min(own, other) < power - floor < max(own, other)
            if between:
                own = power - floor
            elif (other > own) == (power - floor > own):
                law = j
                bare = next_bare
                own = other
        if not between:
            index[0] = 2 * law
            index[1] = 2 * law + 1
            gradient[0] = own
            gradient[1] = (bare if folded and law == top else 0.0) - x * own
            gradient[2] = floor
            gradient[3] = floor_change
            inverse = 1 / (own + floor)
            for a in range(4):
                weight = count * gradient[a] * inverse
                score[index[a]] += weight * (power * inverse - 1)
                for b in range(4):
                    information[index[a], index[b]] += weight * gradient[b] * inverse
        parts[i, 0] = own
        parts[i, 1] = floor
        ratio = power / (own + floor)
        deviance += 2 * count * (ratio - 1 - np.log(ratio))
    return deviance, score, information, parts


@kernel
def ridge(diagonal: float) -> float:
    """What is added to the information on a parameter, in case the data does not constrain it."""
    return 1e-11 * diagonal + 1e-9


@kernel
def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Elimination for a positive matrix, with the ridge."""
    a = matrix.copy()
    b = vector.copy()
    for i in range(b.size):
        a[i, i] += ridge(matrix[i, i])
        for j in range(b.size):
            if j != i:
                factor = a[j, i] / a[i, i]
                b[j] -= factor * b[i]
                for k in range(i, b.size):
                    a[j, k] -= factor * a[i, k]
    for i in range(b.size):
        b[i] /= a[i, i]
    return b


@kernel
def maximise(
    data: np.ndarray, cuts: np.ndarray, folded: bool, laws: np.ndarray, tolerance: float = 1e-10
) -> float:
    """Fisher scoring of ``laws`` in place. Returns the deviance, good to about ``tolerance``."""
    deviance, score, information, _ = evaluate(data, cuts, folded, laws)
    trial = laws.copy()
    for _ in range(_MOST_STEPS):
        step = _solve(information, score)
        if folded and laws[-1, 1] + step[-1] < _FLATTEST:
            # Move the top slope to its bound, and the others as best suits that.
            move = _FLATTEST - laws[-1, 1]
            held = information.copy()
            for i in range(score.size):
                held[-1, i] = held[i, -1] = 0.0
            step = _solve(held, score - move * information[-1])
            step[-1] = move
        if not (step * score).sum() > tolerance:
            break
        for _ in range(_MOST_HALVINGS):
            for j in range(len(laws)):
                trial[j, 0] = laws[j, 0] + step[2 * j]
                trial[j, 1] = min(max(laws[j, 1] + step[2 * j + 1], -_STEEPEST), _STEEPEST)
            tried = evaluate(data, cuts, folded, trial)
            if tried[0] < deviance:
                break
            step /= 2
        else:
            break
        deviance, score, information, _ = tried
        for j in range(len(laws)):
            laws[j, 0] = trial[j, 0]
            laws[j, 1] = trial[j, 1]
    return deviance
