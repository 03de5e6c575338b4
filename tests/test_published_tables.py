"""Small versions of the published experiments. Bounds hold both sides' Monte Carlo error."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    published = import_module("accuracy_published")

CELLS = list(published.printed_intervals().query("n == 1000").itertuples())


@pytest.mark.parametrize(("hurst", "n"), [(0.65, 50), (0.65, 400), (1.5, 100)])
def test_azais_table_1(hurst, n):
    _, errors = published.azais_errors(hurst, n, 4000)
    bound = 4 * errors.std(axis=1) * np.sqrt(1 / 4000 + 1 / 10_000)
    assert (np.abs(errors.mean(axis=1) - published.AZAIS[hurst, n]) < bound).all()
    assert errors[2].mean() < errors[:2].mean(axis=1).min()


@pytest.mark.parametrize("process", ["P1", "P2", "P3"])
def test_istas_lang_tables_1_and_2(process):
    hurst, results = published.istas_results(process, 2048, 400)
    for name, found in results.items():
        errors = 1e5 * (found.hurst.values - hurst) ** 2
        # The paper prints three digits.
        bound = 3 * errors.std() * np.sqrt(1 / 400 + 1 / 100) + 0.005 * errors.mean()
        assert errors.mean() == pytest.approx(published.ISTAS[name, process][0][2], abs=bound)
    variance = 1e5 * float((results["db2"].hurst_se ** 2).mean())
    assert variance == pytest.approx(published.ISTAS["db2", process][1][2], abs=1)


@pytest.mark.parametrize(("name", "process"), [("diff1", "P1"), ("db2", "P1"), ("db2", "P3")])
def test_istas_lang_tables_3_and_4(name, process):
    found = published.istas_results(process, 2048, 400)[1][name]
    errors, variances = published.istas_scale_errors(process, found)
    simulated, asymptotic = (column[2] for column in published.ISTAS_SCALE[name, process])
    bound = 3 * errors.std() * np.sqrt(1 / 400 + 1 / 100)
    assert errors.mean() == pytest.approx(simulated, abs=bound)
    assert np.median(variances) == pytest.approx(asymptotic, rel=0.03)


@pytest.mark.parametrize("n", [100, 500, 1000, 10_000])
def test_breton_table_1(n):
    np.testing.assert_allclose(published.quantiles(n), published.QUANTILES[n], atol=1.5e-4)


@pytest.mark.parametrize("name", published.TAU)
def test_breton_tables_2_and_4(name):
    np.testing.assert_allclose(published.tau(name), published.TAU[name], atol=0.006)
    assert set(published.least_lengths(name) - published.LEAST[name]) <= {0, 1}


@pytest.mark.parametrize("name", published.NORMS)
def test_breton_table_3(name):
    expected = np.array(published.NORMS[name], float)
    found = published.norms(name)
    short_in_print = {"coif1": [0], "diff4": [1]}.get(name, [])
    assert (found[short_in_print] > expected[short_in_print]).all()
    np.testing.assert_allclose(np.delete(found - expected, short_in_print), 0, atol=6e-4)


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: "-".join(map(str, cell[2:6])))
def test_breton_tables_5_and_6(cell):
    hits, _, lengths, _ = published.intervals(cell, 500)
    assert lengths.mean() == pytest.approx(cell.length, rel=0.02)
    if cell.interval == "concentration":
        assert hits.mean() >= 0.95
    else:
        assert hits.mean() == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 500))
