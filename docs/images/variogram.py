"""Draw variogram.png, the picture of the page on variograms, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from xqvar.io import demo_elevation


def main():
    elevation = demo_elevation()
    path = Path(__file__).with_suffix(".png")
    figure, (curves, lags) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    elevation.qvar.variogram(azimuths=[0, 45, 90, 135]).qvar.plot(ax=curves)
    elevation.qvar.variogram(map=True, bins=[0, 5000]).qvar.plot(ax=lags)
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    main()
