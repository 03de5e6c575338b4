"""Draw the pictures of models.md beside this file."""

import matplotlib.pyplot as plt
import numpy as np
from maps import save

from xqvar import simulate
from xqvar.io import demo_elevation


def main():
    field = simulate.matern_field(256, 1.0, length=120, nugget=0.05, step=10, seed=0)
    _, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    field.plot.imshow(ax=left, cmap="gray", add_colorbar=False)
    left.set(aspect=1, title="A Matérn field with noise")
    field.qvar.variogram(bins=range(0, 601, 20)).qvar.plot(ax=right)
    distance = np.linspace(0.01, 600, 200)
    curve = right.plot(distance, field.qvar.fit().qvar.semivariance(distance), color="#D55E00")
    right.legend([right.lines[0], *curve], ["all pairs", "fitted model"], frameon=False, loc=4)
    save(right, "models_variogram")

    save(demo_elevation().qvar.fit(anisotropic=True).qvar.plot(), "models_terrain")


if __name__ == "__main__":
    main()
