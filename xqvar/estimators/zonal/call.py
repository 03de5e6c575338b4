"""The call: one estimator for the whole sample, put to each zone's share of its sums."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.engine.zones import sum_zones
from xqvar.errors import InputError, check_choice
from xqvar.estimators.grid_survey import Surveyor
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.parts import pilot, rivals
from xqvar.estimators.parts.dataset import Description
from xqvar.estimators.parts.question import Question, Variables, offered, select
from xqvar.inputs import cf
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.grid import Spacing
from xqvar.inputs.plain import plain
from xqvar.inputs.sample import Sample, prepare
from xqvar.inputs.zones import Zones, from_labels, on_grid

ZONE = "zone"
_RUNGS = 3  # of the default ladder: the fewest that test the law, and that small zones still have


def zonal(
    da: xr.DataArray,
    zones: object,
    estimator: str = "hurst",
    *,
    dim: Dims = None,
    by: Hashable | None = None,
    layer: str | int | None = None,
    variables: Variables = None,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
    **keywords: object,
) -> xr.Dataset:
    """See ``da.qvar.zonal``."""
    check_choice("estimator", estimator, rivals.NAMES)
    if ZONE in da.dims:
        raise InputError(
            f"the result needs the name {ZONE!r}; rename that dimension with da.rename"
        )
    reduced = resolve(da, dim, pool)

    def sampled(spanned: tuple[Hashable, ...]) -> Sample:
        """Zones are pooled along those of their dimensions that are not measured along."""
        pooled = reduced.pooled + tuple(d for d in spanned if d not in reduced.dims)
        along = reduced.directions[0] if reduced.squeeze else reduced.directions
        sample = prepare(da, along, pool=pooled, spacing=spacing, increments=increments)
        rivals.check_arguments("zonal", estimator, keywords, sample, spacing)
        return sample

    if isinstance(zones, xr.DataArray):
        if by is not None or layer is not None:
            raise InputError(
                "by= and layer= are for polygons, and these zones are labels; drop them"
            )
        labels = on_grid(plain(zones), da)
        sample = sampled(labels.dims)
        return _by_zone(sample, from_labels(labels, sample), estimator, variables, keywords)
    if isinstance(zones, np.ndarray | xr.Dataset):
        raise InputError(
            "labels must be one DataArray; pick one from a Dataset, or wrap an array with "
            "da.copy(data=labels)"
        )

    from xqvar.inputs import polygons  # needs an extra

    features = polygons.read_features(zones, by, layer)
    sample = sampled(cf.recognise(da).plane or ())
    found = _by_zone(
        sample, polygons.from_features(features, sample), estimator, variables, keywords
    )
    return found if by is None else found.assign_attrs(by=str(by))


def _by_zone(
    sample: Sample, zones: Zones, estimator: str, variables: Variables, keywords: rivals.Keywords
) -> xr.Dataset:
    if estimator == "hurst":
        keywords = rivals.with_fixed_lags(sample, keywords, _RUNGS)
    posed = rivals.pose(estimator, sample, keywords).shared()
    for each in posed.by_order.values():
        if isinstance(each, Hurst):
            # Unlike windows, zones are few enough to be searched for spikes and noise.
            each.surveyor = Surveyor(each, sample, each.families[0], cycles=False)
    fields = select(offered(posed.usual, sample), variables)
    choice = pilot.choose(sample, posed)
    questions = [Question(each, sample, fields, least=None) for each in posed.by_order.values()]
    picked = pilot.shared(choice)
    if isinstance(picked, int):
        questions = [questions[picked]]
        picked = 0
    # On dask the choice is made while the sums are, so they must serve every order.
    requests = [question.estimator.request for question in questions]
    stencils = dict.fromkeys(stencil for request in requests for stencil in request.stencils)
    request = replace(requests[0], stencils=tuple(stencils))

    readers = [_Recorder(question) for question in questions]
    dtype = results.record_dtype(fields)
    records = sum_zones(sample, zones, request, readers, picked, dtype, estimator == "separable")
    names = zones.names
    coordinate = (
        xr.Variable(ZONE, names)
        if names.dtype.kind in "biufmM"
        else results.labels(ZONE, list(names))
    )
    coordinate.attrs["long_name"] = "zone"
    described = Description("zonal", sample, posed, choice, fields)
    return described.dataset(records, [ZONE], {ZONE: coordinate}, {"zonal_estimator": estimator})


@dataclass(frozen=True)
class _Recorder:
    question: Question

    def __call__(self, sums: Sums) -> np.ndarray:
        return results.as_records(self.question(sums), self.question.fields)
