"""Settling what a column leaves open: by a flag, its cells, the other columns, or the model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.frames.cells import Cells
from proxel.frames.dates import order_in, spell_date
from proxel.frames.features import Reading
from proxel.frames.numerals import is_multiplier, matches, other_mark

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FAR = 10  # A size is unlike those in training if it is beyond them by this factor.


class Conventions(NamedTuple):
    """The decimal mark and order of dates that are given, and the mark to assume otherwise."""

    decimal: str | None = None
    order: str | None = None
    usual_decimal: str | None = "."


class Remark(NamedTuple):
    """How some rows were read, the first of which serves as an example."""

    what: str
    rows: Array
    flag: str = ""
    is_doubt: bool = False


class Parsed(NamedTuple):
    """A column's numbers, with NaN for whatever is not a finite one."""

    values: Array
    reading: Reading
    remarks: list[Remark]


class Unsettled(ValueError):
    """A cell that cannot be read without a guess, and the flags that would settle it."""

    def __init__(self, row: int | np.integer, why: str, flags: str = "") -> None:
        super().__init__(why)
        self.row, self.flags = int(row), flags


def _is_like(values: Array, known: Reading, factor: float = _FAR) -> bool:
    """Whether most of these are about the size of the values in training."""
    low, high = known["range"]
    least, most = max(low, -high, 0) / factor, max(high, -low) * factor
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(2 * np.count_nonzero((least <= sizes) & (sizes <= most)) > len(sizes))


class Interpreter:
    """The columns of one table as numbers. `known` says how a model read them, by their place."""

    def __init__(
        self, columns: Sequence[Cells], conventions: Conventions, known: Mapping[int, Reading]
    ) -> None:
        self._columns = columns
        self._given = conventions
        self._known = known

    def parse(self, place: int) -> Parsed:
        cells, known = self._columns[place], self._known.get(place)
        reading = Reading(kind=cells.kind, range=[0.0, 0.0])
        if known and known["kind"] != "number":
            reading["kind"] = known["kind"]
        elif cells.kind == "text" or (
            known and not (cells.kind == "boolean" and set(known["range"]) <= {0, 1})
        ):
            reading["kind"] = "number"
        remarks: list[Remark] = []
        read = {"number": self._numbers, "date": self._days, "boolean": self._truths}
        values = read[reading["kind"]](cells, known, reading, remarks)
        if not (is_finite := np.isfinite(values)).all():
            values = np.where(is_finite, values, np.nan)
        if is_finite.any():
            reading["range"] = [float(np.fmin.reduce(values)), float(np.fmax.reduce(values))]
        remarks = [each._replace(rows=each.rows & is_finite) for each in remarks]
        return Parsed(values, reading, [each for each in remarks if each.rows.any()])

    def _truths(
        self, cells: Cells, known: Reading | None, reading: Reading, remarks: list[Remark]
    ) -> Array:
        values = cells.truths[cells.distinct.codes]
        if not known:
            remarks.append(Remark("booleans", ~np.isnan(values)))
        return values

    def _days(
        self, cells: Cells, known: Reading | None, reading: Reading, remarks: list[Remark]
    ) -> Array:
        if (values := cells.moments) is None:
            days, codes = cells.dates.days, cells.distinct.codes
            order, is_guess = self._order(cells, known)
            values = days.get(order, _common(days))[codes]
            if is_guess or (np.isnan(days["dmy"]) != np.isnan(days["mdy"])).any():
                reading["order"] = order
            if is_guess:
                what = f"dates with the {_ORDER_NAMES[order]}"
                remarks.append(Remark(what, np.isnan(_common(days))[codes], "--date-order"))
        elif cells.declared and (declared := order_in(cells.declared.date_format or "")):
            reading["order"] = declared
        if not known and not remarks:
            remarks.append(Remark("dates, in days since 1970", ~np.isnan(values)))
        return values

    def _order(self, cells: Cells, known: Reading | None) -> tuple[str, bool]:
        """The order of day, month and year, and whether the cells admit another."""
        dates = cells.dates
        orders = dates.best_orders()
        is_open = dates.is_date() & np.isnan(_common({o: dates.days[o] for o in orders}))
        if self._given.order or not is_open.any():
            return self._given.order or orders[0], False
        if "ymd" in orders and not matches(cells.distinct.texts, r"^\d\d-\d\d-\d\d").any():
            orders.remove("ymd")  # It is rare with slashes or points.
        shown = {
            best[0]
            for each in self._columns
            if each.is_text_of("date") and len(best := each.dates.best_orders()) == 1
        }
        for order in (
            orders[0] if len(orders) == 1 else None,
            shown.pop() if len(shown) == 1 else None,
            dates.usual,
            known.get("order") if known else None,
        ):
            if order in orders:
                return order, True
        row = is_open[cells.distinct.codes].argmax()
        meanings = dict.fromkeys(dates.days[each][cells.distinct.codes[row]] for each in orders)
        raise Unsettled(
            row,
            "is ambiguous, since it may mean "
            + " or ".join(spell_date(days) for days in meanings if not np.isnan(days)),
            " or ".join(f"--date-order {order}" for order in orders),
        )

    def _numbers(
        self, cells: Cells, known: Reading | None, reading: Reading, remarks: list[Remark]
    ) -> Array:
        if cells.is_date:
            raise Unsettled(0, "is a date, but the column held numbers in training")
        if (plain := cells.plain) and self._given.decimal in (
            None,
            plain.decimal or self._given.decimal,
        ):
            values, decimal = plain
        else:
            decimal = self._decimal(cells, known, remarks)
            values = self._amounts(cells, decimal or ".", known, reading, remarks)
        if decimal := decimal or self._given.decimal:
            reading["decimal"] = decimal
        return _on_known_scale(values, cells, known, remarks) if known else values

    def _amounts(
        self,
        cells: Cells,
        decimal: str,
        known: Reading | None,
        reading: Reading,
        remarks: list[Remark],
    ) -> Array:
        found = cells.numerals
        codes = cells.distinct.codes
        unit = cells.unit
        trained = known.get("unit", "") if known else ""
        is_other = unit != trained and (trained or (is_multiplier(unit) and unit != "%"))
        if known and unit and is_other:
            had = f"was in {trained!r}" if trained else "had no unit"
            row = found.has_unit(unit)[codes].argmax()
            raise Unsettled(row, f"is in {unit!r}, but in training the column {had}")
        unit, values = unit or trained, found.values(decimal)
        has_unit, is_bare = found.has_unit(unit), found.has_unit("")
        if unit and has_unit.any():
            reading["unit"] = unit
            is_bare &= (values == 0) | (not is_multiplier(unit))
            if unit != trained:
                remarks.append(Remark(f"amounts in {unit!r}", has_unit[codes]))
        values = np.where(has_unit | is_bare, values, np.nan)
        if (matches(found.digits, f"[{other_mark(decimal)}]") & ~np.isnan(values)).any():
            reading["is_grouped"] = True
        remarks.append(Remark("negative amounts", found.is_accounted[codes]))
        return values[codes]

    @cached_property
    def _shown_marks(self) -> dict[int, str]:
        return {
            place: cells.decimal
            for place, cells in enumerate(self._columns)
            if cells.is_text_of("number") and cells.decimal
        }

    def _decimal(self, cells: Cells, known: Reading | None, remarks: list[Remark]) -> str | None:
        if mark := self._given.decimal or cells.decimal:
            return mark
        found, codes = cells.numerals, cells.distinct.codes
        if not (is_open := found.is_number() & matches(found.digits, "[.,]")).any():
            return None
        has_comma = matches(found.digits, ",")[is_open].any()
        shown, trained = set(self._shown_marks.values()), known.get("decimal") if known else None
        is_as_trained = all(
            self._known[place].get("decimal") == each
            for place, each in self._shown_marks.items()
            if place in self._known
        )
        is_shown = len(shown) == 1
        if known and trained and (not is_shown or (is_as_trained and len(self._marks()) > 1)):
            mark, is_shown = trained, False
        else:
            mark = shown.pop() if is_shown else None if has_comma else self._given.usual_decimal
        if mark and known and not is_shown:
            ours, other = (
                _is_like(found.values(m)[is_open], known) for m in (mark, other_mark(mark))
            )
            is_new_style = has_comma == (mark == ".") and not known.get("is_grouped")
            mark = None if other and (is_new_style or not ours) else mark
        if mark is None or not found.fits[mark][is_open].any():
            raise Unsettled(
                is_open[codes].argmax(),
                "is ambiguous, since its mark may be decimal or separate thousands",
                "--decimal , or --decimal .",
            )
        if has_comma or mark == "," or not (is_shown or trained):
            what = f"numbers with a decimal {'point' if mark == '.' else 'comma'}"
            remarks.append(Remark(what, is_open[codes], "--decimal"))
        return mark

    def _marks(self) -> set[str]:
        """Those in training. With two, a column's mark says nothing of its neighbour's."""
        return {each["decimal"] for each in self._known.values() if "decimal" in each}


def _common(days: Mapping[str, Array]) -> Array:
    """The days on which all orders agree, and NaN elsewhere."""
    first, *others = days.values()
    return np.where(np.all([first == each for each in others] or [True], axis=0), first, np.nan)


def _on_known_scale(values: Array, cells: Cells, known: Reading, remarks: list[Remark]) -> Array:
    """A spreadsheet shows 0.12 as 12%, so a share may come in either form."""
    everywhere = np.ones(len(values), bool)
    if (cells.unit == "%") != (known.get("unit") == "%"):
        scaled = values / 100 if cells.unit else values * 100
        shares = np.nan_to_num(scaled if cells.unit else values)
        sizes = np.abs(known["range"]).max(), np.abs(shares).max()
        is_share = sizes[0] <= 1 if cells.unit else sizes[1] <= 1 and 100 * sizes[1] <= 2 * sizes[0]
        if (is_share and not _is_like(values, known, 1)) or (
            _is_like(scaled, known, 2) and not _is_like(values, known, 2)
        ):
            what = "shares" if cells.unit else "shares of the percentages in training"
            remarks[:] = [Remark(f"{what}, judging by their size", everywhere, is_doubt=True)]
            return scaled
        if not cells.unit and not cells.is_typed:
            remarks.append(Remark("percentages, as in training", everywhere))
    elif cells.is_typed and known.get("is_grouped") and known.get("decimal") == ",":
        is_too_small = not _is_like(values, known) and _is_like(1000 * values, known)
        if is_too_small:
            what = "given, though in training a point separated thousands"
            remarks.append(Remark(what, everywhere, is_doubt=True))
    return values
