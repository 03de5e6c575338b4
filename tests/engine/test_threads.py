import pytest

from xqvar.engine.threads import map_threads


def test_results_keep_their_order_when_calls_nest():
    found = map_threads(lambda n: sum(map_threads(abs, range(-n, 0))), range(50))
    assert found == [n * (n + 1) // 2 for n in range(50)]


def test_a_fault_in_any_thread_reaches_the_caller():
    for bad in range(6):
        with pytest.raises(ZeroDivisionError):
            map_threads(lambda n, bad=bad: 1 / (n - bad), range(6))
