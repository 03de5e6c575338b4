"""Whittle's likelihood of a binned spectrum under a broken power law.

A law is (a, slope), with density exp(a) / f^slope. Under ``folded`` the top law goes on beyond
Nyquist's frequency and its aliases add to every bin. They diverge as its slope falls to 1, so its
density is then written exp(a) (slope - 1) / f^slope, and white noise is the limit.
"""

import numpy as np

from xqvar.jit import kernel

_FLATTEST = 1 + 1e-7
_STEEPEST = 60.0
_SHIFTS = np.array([1, 1, 2, 2, 2.5, 2.5])
_SIGNS = np.array([1, -1, 1, -1, 1, -1])


def columns(x: np.ndarray, power: np.ndarray, count: np.ndarray) -> np.ndarray:
    """What the kernels read of each bin: these three, then where its aliases come from."""
    sources = _SHIFTS + _SIGNS * np.exp(x)[:, None]
    return np.column_stack([x, power, count, np.log(sources), sources[:, -2:]])


def fit_line(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One power law through positive values of equal relative variance."""
    data, cuts = columns(x, values, np.ones_like(x)), np.zeros(0, np.int64)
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
            x, y, w = data[i, 0], np.log(data[i, 1]), data[i, 2]
            total, sx, sy = total + w, sx + w * x, sy + w * y
            sxx, sxy = sxx + w * x * x, sxy + w * x * y
        slope = min(max((sx * sy - total * sxy) / (total * sxx - sx * sx), -_STEEPEST), _STEEPEST)
        top = folded and j == cuts.size
        if top:
            slope = max(slope, 1.2)
        laws[j, 0] = (sy + slope * sx) / total - (np.log(slope - 1) if top else 0.0)
        laws[j, 1] = slope
    return laws


@kernel
def _aliases(row: np.ndarray, slope: float) -> tuple[float, float]:
    """(slope - 1) sum over k != 0 of |f + k|^-slope, and its derivative, by Euler-Maclaurin."""
    near = near_change = far = far_change = 0.0
    for k in range(3, 7):
        term = np.exp(-slope * row[k])
        near += term
        near_change -= row[k] * term
    for k in range(7, 9):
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

    The bin of a cut holds the change, so it may lie anywhere between the laws on its two sides.
    """
    top, size = cuts.size, laws.size
    score, information = np.zeros(size), np.zeros((size, size))
    parts, gradient = np.empty((len(data), 2)), np.empty(4)
    index = np.full(4, size - 2)
    index[3] = size - 1
    excess = laws[top, 1] - 1 if folded else 1.0
    level = np.exp(laws[top, 0])
    deviance = floor = floor_change = 0.0
    j = 0
    for i in range(len(data)):
        x, power, count = data[i, 0], data[i, 1], data[i, 2]
        if folded and (i == 0 or x > -6):  # lower down the aliases are constant
            floor, floor_change = _aliases(data[i], laws[top, 1])
            floor, floor_change = level * floor, level * floor_change
        law, between = j, False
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
                law, bare, own = j, next_bare, other
        if not between:
            index[0], index[1] = 2 * law, 2 * law + 1
            gradient[0], gradient[1] = own, (bare if folded and law == top else 0.0) - x * own
            gradient[2], gradient[3] = floor, floor_change
            inverse = 1 / (own + floor)
            for a in range(4):
                weight = count * gradient[a] * inverse
                score[index[a]] += weight * (power * inverse - 1)
                for b in range(4):
                    information[index[a], index[b]] += weight * gradient[b] * inverse
        parts[i, 0], parts[i, 1] = own, floor
        ratio = power / (own + floor)
        deviance += 2 * count * (ratio - 1 - np.log(ratio))
    return deviance, score, information, parts


@kernel
def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Elimination for a positive matrix, with a ridge for laws that the data do not constrain."""
    a, b = matrix.copy(), vector.copy()
    for i in range(b.size):
        a[i, i] += 1e-11 * matrix[i, i] + 1e-9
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
    for _ in range(200):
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
        for _ in range(30):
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
            laws[j, 0], laws[j, 1] = trial[j, 0], trial[j, 1]
    return deviance
