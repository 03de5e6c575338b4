"""Draw separable.png, the noisy field of separable.md, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import xqvar


def main():
    field = xqvar.simulate.separable((1000, 1000), theta=(0.1, 0.25), seed=0)
    field += np.random.default_rng(1).normal(0, 0.2**0.5, field.shape)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.8), layout="constrained", width_ratios=(1, 1.5)
    )
    left.imshow(field[:80, :80], cmap="gray", interpolation="nearest")
    left.set(xlabel="x", ylabel="y", title="A corner of the field")

    lags = np.arange(1, 31)
    measured = [float(((field - field.shift(y=lag)) ** 2).mean()) / 2 for lag in lags]
    right.plot(lags, measured, "o", color="0.3", ms=4, label="measured")
    distance = np.linspace(0, 30, 200)
    for nugget, name in ((None, "default, flagged MISFIT"), ("estimate", 'nugget="estimate"')):
        fit = field.qvar.separable(nugget=nugget).sel(direction="y")
        rise = float(fit.variance) * -np.expm1(-float(fit.theta) * distance)
        label = f"{name}: range {float(fit['range']):.1f}"
        right.plot(distance, float(fit.get("nugget", 0)) + rise, label=label)
    right.set(xlabel="lag along y [cells]", ylabel="semivariance", title="The true range is 10")
    right.legend()
    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=85)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path)


if __name__ == "__main__":
    main()
