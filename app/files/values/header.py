"""Finding the header among the first rows of a text file or a sheet, below any title."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...errors import RefusalError
from .. import refusals
from ..grid import Row, cell_text, is_blank
from ..request import Request, check_width
from .notation import is_number

_ROWS_SEARCHED = 100  # Room for a long title, and a sample of the rows below it.
_LAST_ROW_SEARCHED = 20_000  # Twice the greatest `header_row`. It ends the search in a vast empty sheet.


@dataclass(frozen=True)
class Header:
    """The row most like a header. It need not name the columns: `Request.match` then says what lacks."""

    number: int
    names: list[str]
    score: int
    above: Sequence[Row]
    below: Sequence[Row]

    @property
    def rank(self) -> tuple[int, int]:
        """Greater for a better header: first by the roles that it names, then by its filled cells."""
        return self.score, sum(map(bool, self.names))

    def check_nothing_above(self, request: Request, unit: str, suffix: str = "") -> None:
        """Refuse to drop data as if it were a title, as when the header was sorted in with the rows."""
        positions = request.number_positions(self.names)
        for number, cells in self.above:
            if positions and all(
                position < len(cells) and is_number(cells[position]) for position in positions
            ):
                raise refusals.ambiguous(
                    f"The header is on {unit} {self.number}{suffix}, but {unit} {number} above it looks like "
                    f"data. Move the header to the top, or set header_row to {self.number} to ignore "
                    "everything above it."
                )


def find_header(rows: Iterable[Row], request: Request) -> Header | None:
    """The header, or None if there is no row to take for one."""
    wanted = request.options.header_row
    sample = _sample(rows, wanted or 1)
    best = None
    for index, (number, cells) in enumerate(sample):
        if wanted is not None and number != wanted:
            break
        if best and best.score == len(request.essential) and any(map(is_number, cells)):
            break  # The data has begun.
        names = [cell_text(cell).strip() for cell in cells]
        names[0] = names[0].removeprefix("# ")  # As numpy.savetxt writes a header.
        header = Header(number, names, request.score(names), sample[:index], sample[index + 1 :])
        if best is None or _beats(header, best):
            best = header
    return best


def _beats(lower: Header, upper: Header) -> bool:
    """Where neither row names a role, the header is the one with more words. It may lack an index's name."""
    if lower.score or upper.score:
        return lower.rank > upper.rank
    return _words(lower) > _words(upper)


def _words(header: Header) -> int:
    return sum(bool(name) and not is_number(name) for name in header.names)


def _sample(rows: Iterable[Row], first: int) -> list[Row]:
    """The first rows that are not empty. No further row is consumed."""
    sample = []
    for number, cells in rows:
        if number >= first and not is_blank(cells):
            check_width(len(cells))
            sample.append(Row(number, cells))
        if len(sample) == _ROWS_SEARCHED or number > _LAST_ROW_SEARCHED:
            break
    return sample


def no_header(request: Request) -> RefusalError:
    """The refusal for when `find_header` finds nothing."""
    if request.options.header_row is None:
        return refusals.unreadable("The file is empty. It needs a header near the top, and at least one row.")
    return refusals.missing_column(
        f"header_row is {request.options.header_row}, but that row is empty. Correct it or leave it out."
    )
