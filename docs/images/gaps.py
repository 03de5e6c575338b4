"""Draw the pictures of gaps.md and mean-error.md beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from PIL import Image
from scipy import ndimage

import xqvar
from xqvar.io.demo import demo_elevation
from xqvar.simulate.fields import matern_field


def save(figure, name):
    path = Path(__file__).with_name(name)
    figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE).save(path)


def voids():
    dem = demo_elevation()[60:220, 80:260]
    cover = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(dem.shape), 7)
    holed = dem.where(cover < np.quantile(cover, 0.75))
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    holed.qvar.krige().qvar.plot(ax=panels[1:])
    norm = panels[1].collections[0].norm
    panels[0].pcolormesh(dem[dem.dims[1]], dem[dem.dims[0]], holed, norm=norm)
    panels[0].set_aspect(panels[1].get_aspect())
    panels[0].set_title("measured", fontsize="medium")
    for panel in panels:
        panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
    save(figure, "gaps_voids.png")


def wells():
    places = np.random.default_rng(0).uniform(0, 1000, (150, 2))
    head = xqvar.simulate.matern(places, 1.5, length=300, seed=0).rename("head")
    steps = np.arange(0.0, 1001, 10)
    grid = xr.DataArray(np.zeros((101, 101)), {"y": steps, "x": steps})
    panels = head.qvar.krige(onto=grid).qvar.plot()
    for panel in panels:
        panel.plot(*places.T, ".", color="white", ms=3)
    save(panels[0].figure, "gaps_wells.png")


def glacier():
    noise = matern_field(512, 0.5, length=300, nugget=0.5, step=30, seed=0)
    radius = np.hypot((noise.x - 7700) / 2, noise.y - 7700).transpose(*noise.dims)
    change = noise - 2.0 * (radius < 1200)
    stable = change.where(radius >= 1200)
    model = stable.qvar.fit()
    areas = [radius < size for size in np.geomspace(40, 3000, 10)]
    cells = np.array([int(area.sum()) for area in areas])
    square_km = cells * 0.03**2

    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
    shown = change.coarsen(x=4, y=4).mean()
    mesh = left.pcolormesh(shown.x / 1e3, shown.y / 1e3, shown, cmap="RdBu", vmin=-4, vmax=4)
    left.contour(noise.x / 1e3, noise.y / 1e3, radius, [1200], colors="k")
    left.set(aspect=1, xlabel="x [km]", ylabel="y [km]", title="A simulated glacier")
    figure.colorbar(mesh, label="change [m]")
    right.loglog(square_km, [model.qvar.mean_error(area) for area in areas], label="mean_error")
    right.loglog(square_km, float(stable.std()) / np.sqrt(cells), "--", label="as if independent")
    right.set(xlabel="area [km²]", ylabel="error of the mean [m]")
    right.legend(frameon=False)
    save(figure, "mean_error.png")


if __name__ == "__main__":
    voids()
    wells()
    glacier()
