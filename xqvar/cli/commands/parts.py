"""The options that ``map`` and ``zonal`` share."""

from typing import Annotated

from xqvar.cli.options import option

Estimator = Annotated[str, option("hurst, scale, separable or anisotropy.", "NAME")]
Variables = Annotated[list[str] | None, option("Only these results, and flags.", "NAME...")]
Method = Annotated[str | None, option("For hurst: gls or ols.", "NAME")]
KnownHurst = Annotated[float | None, option("For scale and separable: the known H.", "H")]
Corrected = Annotated[bool | None, option("For separable.", None, "--corrected/--published")]
Lag = Annotated[float | None, option("For anisotropy: the common lag.", "LENGTH")]
Support = Annotated[str | None, option("point, or cell if each value is a mean.", "KIND")]
