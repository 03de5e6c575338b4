"""The fixed cost of checking an input, beside that of a whole call. Prints a table."""

import time
import timeit

import numpy as np
import pandas as pd
import xarray as xr

import xqvar
from xqvar.inputs.sample import prepare


def microseconds(call, number=50):
    call()
    return 1e6 * min(timeit.repeat(call, timer=time.process_time, number=number)) / number


def main():
    values = xqvar.simulate.fbm(1000, 0.7, seed=0).values
    inputs = {
        "no coordinate": xr.DataArray(values, dims="t"),
        "numbers": xr.DataArray(values, {"t": np.arange(1000) / 10}),
        "dates": xr.DataArray(values, {"t": pd.date_range("2020", periods=1000)}),
    }
    print("| 1,000 samples | prepare, µs | share of hurst() |\n|---|---|---|")
    for name, da in inputs.items():
        checking = microseconds(lambda da=da: prepare(da))
        print(f"| {name} | {checking:.0f} | {checking / microseconds(da.qvar.hurst):.0%} |")


if __name__ == "__main__":
    main()
