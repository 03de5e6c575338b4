"""Draw the pictures of the README, terrain.md, flags.md and uneven.md beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LightSource
from PIL import Image

from xqvar import simulate
from xqvar.io import demo_elevation

CELL = (92.5, 74.6)  # of the demo's model along y and x, in metres


def save(figure, name, dpi=80, colours=64):
    """Keep the file small with a palette."""
    path = Path(__file__).with_name(f"{name}.png")
    figure.savefig(path, dpi=dpi)
    plt.close(figure)
    small = Image.open(path).convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def readme(dem):
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    maps = dem.qvar.local(
        15, shape="circle", grid="input", dilations=(1, 2), variables=["amplitude_mean"]
    )
    heights = dem.sortby("y", ascending=False).values.astype(float)
    amplitude = maps.amplitude_mean.sortby("y", ascending=False)
    extent = (0, dem.sizes["x"] * CELL[1] / 1000, 0, dem.sizes["y"] * CELL[0] / 1000)
    relief = LightSource().shade(heights, plt.cm.gist_earth, dy=CELL[0], dx=CELL[1], vmin=-300)
    left.imshow(relief, extent=extent)
    left.set(title="An elevation model", xlabel="km", ylabel="km")
    image = middle.imshow(amplitude, cmap="magma", extent=extent)
    middle.set(title="Where is it rough?", xlabel="km", yticks=[])
    figure.colorbar(image, label="amplitude [m]", shrink=0.9)
    dem.qvar.roughness().qvar.plot(ax=right)
    right.set_title("At which scale, and how sure are we?")
    save(figure, "demo", dpi=90, colours=255)


def flag(name, data, cured, cure, shown=slice(None)):
    """The data, the default fit with its flag, and the fit after the cure."""
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    data[shown].plot(ax=left, color="0.3", lw=0.8)
    left.set(title="The data", ylabel="")
    data.qvar.hurst().qvar.plot(ax=middle).set_title("hurst()")
    cured.qvar.plot(ax=right).set_title(cure)
    save(figure, f"flags_{name}")


def flags():
    path = simulate.fbm(4096, 0.7, seed=0)

    spiky = path.copy()
    spiky[[500, 1700, 3100]] += 60
    flag("spikes", spiky, spiky.qvar.hurst(resistant=True), "hurst(resistant=True)")

    noisy = path + np.random.default_rng(1).normal(0, 0.5, path.size)
    cured = noisy.qvar.hurst(nugget="estimate")
    flag("noise", noisy, cured, 'hurst(nugget="estimate")', slice(150))

    means = simulate.fbm(12 * 4096, 0.3, seed=0).coarsen(time=12).mean()
    flag("smoothed", means, means.qvar.hurst(support="cell"), 'hurst(support="cell")', slice(150))

    monthly = path[:1200].assign_coords(time=pd.date_range("1900", periods=1200, freq="MS"))
    monthly = monthly + 8 * np.cos(2 * np.pi * monthly.time.dt.month / 12)
    steps = monthly.diff("time").groupby("time.month")
    cured = (steps - steps.mean()).qvar.hurst(increments=True)
    flag("cycle", monthly, cured, "anomalies of the steps", slice(60))


def core():
    depth = np.sort(np.random.default_rng(0).uniform(0, 100, 1000))
    values = simulate.matern(depth, 0.4, length=100, seed=1).rename(x="depth")
    values.depth.attrs["units"] = "m"
    even = values.interp(depth=np.linspace(depth[0], depth[-1], 1000))
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    values[:60].plot(ax=left, color="0.3", marker="o", ms=3, lw=0.5)
    left.set(title="The top of the core", ylabel="")
    values.qvar.smoothness().qvar.plot(ax=middle).set_title("smoothness(), as sampled")
    even.qvar.hurst().qvar.plot(ax=right).set_title("hurst(), after interpolation")
    save(figure, "uneven")


def main():
    dem = demo_elevation()
    readme(dem)
    save(np.ravel(dem.qvar.roughness().qvar.plot())[0].figure, "terrain")
    flags()
    core()


if __name__ == "__main__":
    main()
