"""Draw multiscale.png, the sway of multiscale.md, beside this file."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image
from scipy import signal

import xqvar


def main():
    sway = xqvar.simulate.multiscale(6000, [0.2, 1.7], 1, 1.5, step=0.01, seed=0)
    sway = sway.copy(data=signal.filtfilt(*signal.butter(4, 10, fs=100), sway)).rename("sway")
    sway.time.attrs["units"] = "s"
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    left.plot(sway.time, sway, lw=0.7)
    left.set(xlabel="time [s]", ylabel="sway", title="A simulated minute of standing")
    fit = sway.qvar.multiscale()
    fit.qvar.plot(ax=right).set_ylim(1e-12 * fit.spectrum.max(), 10 * fit.spectrum.max())
    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=85)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path)


if __name__ == "__main__":
    main()
