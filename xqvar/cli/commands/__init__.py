"""The commands. A new one is a file here, like ``variation.py``, and its line below."""

from xqvar.cli.app import app as app
from xqvar.cli.commands import anisotropy as anisotropy
from xqvar.cli.commands import demo as demo
from xqvar.cli.commands import fit as fit
from xqvar.cli.commands import hurst as hurst
from xqvar.cli.commands import krige as krige
from xqvar.cli.commands import local as local
from xqvar.cli.commands import mean_error as mean_error
from xqvar.cli.commands import multiscale as multiscale
from xqvar.cli.commands import roughness as roughness
from xqvar.cli.commands import scale as scale
from xqvar.cli.commands import separable as separable
from xqvar.cli.commands import smoothness as smoothness
from xqvar.cli.commands import variation as variation
from xqvar.cli.commands import variogram as variogram
from xqvar.cli.commands import zonal as zonal
