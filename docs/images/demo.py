"""Draw demo.png, the README's picture, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from xqvar.io import demo_elevation


def main():
    elevation, path = demo_elevation(), Path(__file__).with_suffix(".png")
    figure = plt.figure(figsize=(13, 4.4), layout="constrained")
    elevation.qvar.hurst().qvar.plot(ax=figure.add_subplot(131)).set_ylim(70, 9e4)
    elevation.qvar.local(32, step=4, filter="diff2").qvar.plot(ax=figure.add_subplot(132))
    elevation.qvar.anisotropy().qvar.plot(ax=figure.add_subplot(133, projection="polar"))
    figure.savefig(path, dpi=95)
    Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    main()
