"""Marking the cells of a sheet's XML whose stored value is not data, before calamine reads it.

A script cannot calculate a formula. openpyxl stores no value for one, which calamine reads as an empty
cell. XlsxWriter stores 0 unless it is given the value, and asks the spreadsheet to calculate on opening.
"""

import re
from dataclasses import dataclass

from ..grid import TOTAL, UNCALCULATED

_STALE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")
_ERROR_CELL = re.compile(rb' t="e"(?=[^<>]{0,200}>)')
_HAS_FORMULA = re.compile(rb"[<:]f[ >]")
_START = rb"<(?P<prefix>(?:\w{1,20}:)?)c (?P<attributes>[^<>]{0,200})(?<!/)>\s*+"
_FORMULA = rb"<(?P=prefix)f(?P<kind>(?: [^<>]{0,200}?)?)(?:/>|>(?P<formula>[^<]*+)</(?P=prefix)f>)\s*+"
_VALUE = rb"(?:<(?P=prefix)v ?/>|<(?P=prefix)v>(?P<value>[^<]*+)</(?P=prefix)v>)?\s*+</(?P=prefix)c>"
_FORMULA_CELL = re.compile(_START + _FORMULA + _VALUE)
_PLAIN_ZERO = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"(?: s="[0-9]+")?><v>0</v></c>')
_PLACE = re.compile(rb'\br="([A-Z]{1,3})([0-9]{1,7})"')
_ARRAY = re.compile(rb't="array" ref="([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})"')
_TYPE = re.compile(rb'\s*\bt="\w+"')
_DIGITS = re.compile(rb"[0-9]+")
_TABLE_TOTAL = re.compile(rb"SUBTOTAL\([0-9]+,\w*\[[^\[\]]*\]\)")
_RANGE_TOTAL = re.compile(rb"(?:SUM\(|SUBTOTAL\([0-9]+,)([A-Z]+)[0-9]+:\1([0-9]{1,7})\)")
# A sheet has an array formula or two for each column. The bound keeps the search for their cells linear.
_MAX_ARRAYS = 100


@dataclass(frozen=True)
class _Area:
    """The cells that an array formula fills. Columns are letters padded to three, which then sort."""

    left: bytes
    right: bytes
    rows: range

    def holds(self, column: bytes, row: int) -> bool:
        return row in self.rows and self.left <= column.rjust(3) <= self.right


def asks_to_calculate(workbook: bytes) -> bool:
    """Whether workbook.xml says that the stored values of formulas are not to be trusted."""
    return _STALE.search(workbook) is not None


def mark_cells(sheet: bytes, *, stale: bool) -> bytes:
    """The sheet with text in its errors, uncalculated formulas and totals, which are then bad rows."""
    sheet = _ERROR_CELL.sub(b' t="str"', sheet)
    if not _HAS_FORMULA.search(sheet):
        return sheet
    # Where a script did give the values, some may be 0. Their like in the column then have other values too.
    cells = _FORMULA_CELL.finditer(sheet) if stale else ()
    calculated = {_family(cell) for cell in cells if cell["value"] not in (None, b"", b"0")}
    areas: list[_Area] = []

    def mark_formula(cell: re.Match[bytes]) -> bytes:
        is_placeholder = stale and cell["value"] == b"0" and _family(cell) not in calculated
        has_no_value = not cell["value"] and b't="str"' not in cell["attributes"]
        if is_placeholder or has_no_value:
            if (array := _ARRAY.search(cell["kind"])) and len(areas) < _MAX_ARRAYS:
                rows = range(int(array[2]), int(array[4]) + 1)
                areas.append(_Area(array[1].rjust(3), array[3].rjust(3), rows))
            return _text_cell(cell["prefix"], cell["attributes"], UNCALCULATED)
        return _text_cell(cell["prefix"], cell["attributes"], TOTAL) if _is_total(cell) else cell[0]

    def mark_filler(cell: re.Match[bytes]) -> bytes:
        if any(area.holds(cell[1], int(cell[2])) for area in areas):
            return _text_cell(b"", b'r="%s%s"' % (cell[1], cell[2]), UNCALCULATED)
        return cell[0]

    sheet = _FORMULA_CELL.sub(mark_formula, sheet)
    return _PLAIN_ZERO.sub(mark_filler, sheet) if areas else sheet


def _family(cell: re.Match[bytes]) -> bytes:
    """The cell's column and formula without their digits: the same for a formula that was filled down."""
    place = _PLACE.search(cell["attributes"])
    return (place[1] if place else b"") + b"=" + _DIGITS.sub(b"", cell["formula"] or b"")


def _is_total(cell: re.Match[bytes]) -> bool:
    """Whether the formula sums its own column above it, or is the totals row of a table."""
    formula = (cell["formula"] or b"").replace(b"$", b"")
    if summed := _RANGE_TOTAL.fullmatch(formula):
        place = _PLACE.search(cell["attributes"])
        return place is not None and place[1] == summed[1] and int(summed[2]) < int(place[2])
    return _TABLE_TOTAL.fullmatch(formula) is not None


def _text_cell(prefix: bytes, attributes: bytes, text: str) -> bytes:
    start = b'<%sc %s t="str">' % (prefix, _TYPE.sub(b"", attributes))
    return start + b"<%sv>%s</%sv></%sc>" % (prefix, text.encode(), prefix, prefix)
