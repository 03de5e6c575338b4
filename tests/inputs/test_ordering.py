import numpy as np
import pytest

from xqvar.errors import InputError, OrderError
from xqvar.inputs.ordering import order_curve, order_lattice

CURVES = {
    "arc": lambda t: np.c_[np.cos(1.5 * t), np.sin(1.5 * t)],
    "spiral": lambda t: (1 + 3 * t[:, None]) * np.c_[np.cos(18 * t), np.sin(18 * t)],
    "helix": lambda t: np.c_[np.cos(20 * t), np.sin(20 * t), 3 * t],
    "corner": lambda t: np.c_[t, np.abs(t - 0.5)],
    "far away": lambda t: np.c_[5e5 + 100 * t, 7e6 + 10 * np.sin(9 * t)],
    "line": lambda t: t[:, None],
}
MAPS = {
    "square": lambda z: z,
    "loh": lambda z: z * (z + 1) / 3,
    "sheared": lambda z: z + 2.6 * z.imag,
    "long cells": lambda z: (z.real + 20j * z.imag) * np.exp(0.4j),
    "half ring": lambda z: (1 + z.real) * np.exp(3j * z.imag),
    "graded": lambda z: np.exp(3 * z.real) + 5j * z.imag,
    "wavy": lambda z: z + 0.08j * np.sin(6 * z.real) + 0.08 * np.sin(5 * z.imag),
}


def lattice(name, rows=40, columns=31):
    z = MAPS[name](np.linspace(0, 1, columns) + 1j * np.linspace(0, 1, rows)[:, None]).ravel()
    return np.c_[z.real, z.imag]


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("random", [False, True])
def test_a_shuffled_curve_is_put_back(name, random):
    rng = np.random.default_rng(0)
    t = rng.random(2000) if random else rng.permutation(np.linspace(0, 1, 2000))
    steps = np.diff(t[order_curve(CURVES[name](t))])
    assert steps.size == 1999
    assert (steps > 0).all() or (steps < 0).all()


def test_a_loop_opens_at_its_widest_gap():
    angle = np.random.default_rng(1).uniform(0, 2 * np.pi, 500)
    path = angle[order_curve(np.c_[np.cos(angle), np.sin(angle)])]
    turns = np.angle(np.exp(1j * (np.roll(path, -1) - path)))
    assert abs(np.sign(turns).sum()) == 500
    assert np.abs(turns).argmax() == 499


def test_ordered_points_with_repeats_stay_as_they_are():
    t = np.repeat(np.linspace(1, 0, 50), 2)
    assert order_curve(CURVES["arc"](t)).tolist() == list(range(100))


@pytest.mark.parametrize("n", [0, 1, 2, 3])
def test_very_few_points(n):
    assert order_curve(np.arange(2 * n).reshape(n, 2)).tolist() == list(range(n))


def test_what_is_no_curve_is_refused():
    t = np.linspace(0, 1, 200)
    cloud = np.random.default_rng(2).random((200, 2))
    branch = np.r_[np.c_[t, 0 * t], np.c_[0 * t + 0.5, t + 0.005]]
    eight = np.c_[np.sin(6.2 * t + 1), np.sin(12.4 * t + 2)]
    for points in (cloud, branch, eight, lattice("square", 12, 12)):
        with pytest.raises(OrderError, match="no single curve"):
            order_curve(points)


@pytest.mark.parametrize("name", MAPS)
def test_a_shuffled_lattice_is_put_back(name):
    shuffle = np.random.default_rng(3).permutation(40 * 31)
    found = shuffle[order_lattice(lattice(name)[shuffle])]
    truth = np.arange(40 * 31).reshape(40, 31)
    views = [t[::i, ::j] for t in (truth, truth.T) for i in (1, -1) for j in (1, -1)]
    assert any(np.array_equal(found, view) for view in views)


@pytest.mark.parametrize("shape", [(2, 2), (2, 9), (9, 3), (30, 30)])
def test_rows_follow_y_and_columns_x_despite_jitter(shape):
    y, x = np.indices(shape).reshape(2, -1)
    points = np.c_[x, y] + np.random.default_rng(4).uniform(-0.1, 0.1, (x.size, 2))
    assert np.array_equal(order_lattice(points), np.arange(x.size).reshape(shape))


def test_what_is_no_lattice_is_refused():
    whole = lattice("loh")
    cloud = np.random.default_rng(5).random((400, 2))
    line = np.c_[np.arange(9), np.arange(9)]
    holed, doubled = np.delete(whole, 500, axis=0), np.r_[whole, whole[:1]]
    for points in (cloud, line, holed, doubled, whole[1:], whole[:3]):
        with pytest.raises(OrderError, match="no complete"):
            order_lattice(points)


@pytest.mark.parametrize("order", [order_curve, order_lattice])
@pytest.mark.parametrize("points", [[1.0, 2.0], [[0, np.nan]] * 4, [["a", "b"]]])
def test_bad_points_are_named(order, points):
    with pytest.raises(InputError, match="points"):
        order(points)
