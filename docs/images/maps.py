"""Draw the pictures of maps.md and directions.md beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from xqvar import simulate
from xqvar.io import demo_elevation


def save(axes, name):
    path = Path(__file__).with_name(f"{name}.png")
    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=80)
    plt.close(figure)
    small = Image.open(path).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def main():
    dem = demo_elevation()
    means = ["hurst_mean", "amplitude_mean"]
    maps = dem.qvar.local(21, shape="circle", grid="input", dilations=(1, 2), variables=means)
    save(maps.qvar.plot(), "maps_roughness")

    belts = (dem // 200 * 200).rename("belt")
    save(dem.qvar.zonal(belts, dilations=(1, 2)).qvar.plot(), "maps_zones")

    save(dem.qvar.local(48, 12, estimator="anisotropy").qvar.plot(), "maps_grain")

    rose = simulate.fbm_field(256, 0.7, step=10, ratio=2, azimuth=30, seed=0).qvar.anisotropy()
    save(rose.qvar.plot(), "directions_rose")


if __name__ == "__main__":
    main()
