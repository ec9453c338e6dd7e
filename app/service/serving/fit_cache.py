"""Each calibrator's last fit in this process, which spares the next refit most of its work."""

from ..transactions.fits import Fit


class FitCache:
    """Beyond `most_bytes`, the fits that were kept longest ago are dropped."""

    def __init__(self, most_bytes: int) -> None:
        self._fits: dict[str, Fit] = {}
        self._most_bytes = most_bytes
        self._bytes = 0

    def get(self, name: str) -> Fit | None:
        """The calibrator's last fit, if there is still room for it."""
        return self._fits.get(name)

    def keep(self, name: str, fit: Fit) -> None:
        """Put this fit in place of the calibrator's last."""
        self.forget(name)
        self._fits[name] = fit
        self._bytes += fit.nbytes
        while self._bytes > self._most_bytes:
            self.forget(next(iter(self._fits)))

    def forget(self, name: str) -> None:
        """Drop the calibrator's fit."""
        if fit := self._fits.pop(name, None):
            self._bytes -= fit.nbytes
