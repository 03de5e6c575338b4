import numpy as np
import pytest
import pywt

from xqvar import InputError
from xqvar.filters import as_dilations, as_filter, as_filters


@pytest.mark.parametrize("order", range(1, 11))
def test_differences_are_numpys(order):
    found = as_filter(f"diff{order}")
    assert found.coefficients == tuple(np.diff(np.eye(order + 1), order)[:, 0])
    assert as_filter(list(found.coefficients)).order == found.order == order


def test_every_discrete_wavelet_is_a_filter_of_its_published_order():
    for name in pywt.wavelist(kind="discrete"):
        found, wavelet = as_filter(name), pywt.Wavelet(name)
        assert abs(sum(found.coefficients)) < 1e-13
        if wavelet.family_name in ("Daubechies", "Symlets", "Coiflets"):
            assert found.order == min(wavelet.vanishing_moments_psi, 10)
            np.testing.assert_allclose(found.coefficients, wavelet.dec_hi, atol=1e-8)


def test_printed_coefficients_keep_their_order_and_leak_no_trend():
    found = as_filter([0.48296, -0.83652, 0.22414, 0.12941])
    assert found.order == 2
    assert abs(np.dot(found.coefficients, 8000 + 50 * np.arange(4))) < 1e-11


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ((1, -1, 1), "sum to zero"),
        ((0.48296, -0.83652, 0.24144, 0.12941), "sum to zero"),
        ((0, 0), "sum to zero"),
        ("diff11", "unknown filter"),
        ("morl", "unknown filter"),
        ((1,), "coefficients"),
        ((1, np.nan), "finite"),
        (["diff1", (-1, 1)], "twice"),
    ],
)
def test_bad_filters(spec, cause):
    with pytest.raises(InputError, match=cause):
        as_filters(spec)


@pytest.mark.parametrize("spec", [0, -1, 1.5, (), "2", 2**21, [[1, 2]]])
def test_bad_dilations(spec):
    with pytest.raises(InputError, match="whole number"):
        as_dilations(spec)
