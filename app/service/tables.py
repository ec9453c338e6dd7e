"""Find the table that answers a request."""

from collections.abc import Sequence

import numpy as np

from ..core.exchange import rows_per_scale
from ..core.isotonic.ladder import rungs_of, with_bands
from ..core.numerics.arrays import Ints
from ..core.settings import IntervalType
from ..core.table import MissingScaleError
from ..errors import BusyError, InvalidInputError, NotFoundError, UnavailableError
from ..limits import Limits
from ..store.versions import Version
from . import checks
from .catalogue import Catalogue
from .entries import Rows
from .lanes import Lanes
from .served import Served
from .variants import Variants, Wanted


class Tables:
    """`caller` identifies the key that pays for any table that has to be built."""

    def __init__(self, catalogue: Catalogue, variants: Variants, lanes: Lanes, limits: Limits) -> None:
        self._catalogue, self._variants, self._lanes, self._limits = catalogue, variants, lanes, limits

    async def get(
        self,
        name: str,
        caller: int,
        version: int | None = None,
        alpha: float | None = None,
        kind: IntervalType | None = None,
    ) -> Served:
        """The table of that version, alpha and type; each defaults to the served one's."""
        served = self._catalogue.served.get(name) or await self._catalogue.get(name)
        if version is None and alpha is None and kind is None:
            return served
        chosen = served.version
        if version not in (None, chosen.version):
            chosen = await self._find(name, version or 0)
        settings = chosen.settings
        wanted = Wanted(name, chosen.version, alpha or settings.alpha, kind or settings.interval_type, None)
        if wanted[1:4] == (served.version.version, served.table.alpha, served.table.interval_type):
            return served
        try:
            return await self._variants.get(wanted, chosen, caller)
        except NotFoundError:
            if version is not None:
                raise
        await self._catalogue.refresh(name)  # the stream retired the version while the request waited
        return await self.get(name, caller, None, alpha, kind)

    async def _find(self, name: str, number: int) -> Version:
        try:
            return (await self._lanes.reads.run(self._catalogue.find_version, name, number))[1]
        except UnavailableError:
            if (known := self._variants.known_version(name, number)) is None:
                raise
            return known

    async def with_rungs(self, served: Served, rungs: Ints, caller: int) -> Served:
        """The same table, extended to these rungs if it lacks any."""
        table = served.table
        if table.rungs is None or (extended := with_bands(table.rungs, rungs)) == table.rungs:
            return served
        wanted = Wanted(served.name, served.version.version, table.alpha, table.interval_type, extended)
        try:
            return await self._variants.get(wanted, served.version, caller)
        except NotFoundError as error:
            raise BusyError(
                "too_many_tables", "The version was replaced while this request waited for its scales; retry."
            ) from error

    async def for_download(
        self, served: Served, least: float | None, greatest: float | None, caller: int
    ) -> tuple[Served, range | None]:
        """The table with every rung between these scales, and those rungs, unless that is too many rows."""
        ready, rows = served.table.rungs, rows_per_scale(served.table)
        if ready is None:
            if least is not None or greatest is not None:
                raise InvalidInputError(
                    "scales_unexpected", "This calibrator has no scales. Leave scale_min and scale_max out."
                )
            checks.check_table_rows(rows, self._limits)
            return served, None
        if least is not None and greatest is not None and least > greatest:
            raise InvalidInputError("invalid_request", "scale_min is above scale_max; swap them.")
        low, high = (None if scale is None else _rung(scale) for scale in (least, greatest))
        rungs = range(low or min(ready[0], high or ready[0]), (high or max(ready[-1], low or 0)) + 1)
        checks.check_table_rows(rows * len(rungs), self._limits, "Narrow it with scale_min and scale_max")
        return await self.with_rungs(served, np.array(rungs), caller), rungs

    async def at_scale(self, served: Served, scale: float | None, caller: int) -> tuple[Served, int | None]:
        """The table with this scale's rung, and that rung. By default it is the middle one."""
        if (ready := served.table.rungs) is None:
            return served, None
        rung = ready[len(ready) // 2] if scale is None else _rung(scale)
        return await self.with_rungs(served, np.array([rung]), caller), rung

    async def locate(self, served: Served, rows: Rows, caller: int) -> tuple[Served, list[int] | Ints]:
        """Each prediction's row, in this table or in its extension to far-out scales."""
        try:
            return served, served.table.locate(rows.predictions, rows.groups, rows.scales)
        except MissingScaleError:
            scales: Sequence[float] = rows.scales or ()
            served = await self.with_rungs(served, rungs_of(np.array(scales)), caller)
            return served, served.table.locate(rows.predictions, rows.groups, rows.scales)


def _rung(scale: float) -> int:
    return int(rungs_of(np.array([scale]))[0])
