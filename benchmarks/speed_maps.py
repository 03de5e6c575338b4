"""``local`` beside xarray's ``coarsen``, and its cost as the window grows."""

from common import RATIO_HEADER, expression, raster, ratio_row, table


def report():
    surface, small = raster(4096), raster(1024)

    def coarsened():
        return expression(surface, "yx", reduce=lambda squares: squares.coarsen(y=64, x=64).mean())

    ratios = [
        ratio_row(
            "`local(64)`, 4,096 x 4,096",
            lambda: surface.qvar.local(64),
            "the xarray expression with `coarsen`",
            coarsened,
            "15x faster",
            "50x",
        ),
        ratio_row(
            "`local(129, step=1)`, 1,024 x 1,024",
            lambda: small.qvar.local(129, 1),
            "`local(17, step=1)`",
            lambda: small.qvar.local(17, 1),
            "at most 1.5x its time",
            "1.1x",
        ),
    ]
    return f"## local\n\n{table(RATIO_HEADER, ratios)}\n"
