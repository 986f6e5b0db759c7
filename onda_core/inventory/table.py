"""The [inventory] table, and a [supplier.NAME] table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from onda_core.arrays import Indices, Vector
from onda_core.errors import SpecError
from onda_core.inventory.motion import StockMotion
from onda_core.inventory.terms import NO_SUPPLIER, WEEKDAYS, OrderTerms, Suppliers
from onda_core.names import REST, Names, Places, fold, suggest
from onda_core.table import ByName, Name, NonNegative, Number, PerColumn, Table, vector

_LeadTime = Annotated[int, Field(strict=True, ge=0, le=120)]
_Review = Annotated[int, Field(strict=True, ge=1, le=120)]
_ShelfLife = Annotated[int, Field(strict=True, ge=1, le=10_000)]
_Share = Annotated[Number, Field(gt=0, lt=1)]
_Days = Annotated[list[Name], Field(min_length=1, max_length=7)]
_Chances = Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Field(min_length=1, max_length=61)]

_MOST_CELLS = 5_000_000
"""The most cells of stock in all open promises, which are stored with each certificate."""
_MOST_AGES = 20_000_000
"""The most cells of stock by age: the longest shelf life times the items."""
_EVERY_DAY = 2**7 - 1


class Supplier(Table):
    """The terms of one supplier. For its items, they take the place of those in ``Inventory``.

    Parameters
    ----------
    lead_time, review, delivery_days, late : optional
        As in ``Inventory``. A late delivery is late for all of the supplier's items.
    fee : float
        A fixed cost for each order to this supplier.
    minimum : float
        An order is worth at least this at the items' ``price``, or it is not placed.

    Examples
    --------
    >>> from onda_core import Assimilator, Inventory, Newsvendor, Supplier
    >>> cost = Newsvendor(1, holding=0.1, shortage=9)
    >>> stock = Inventory(supplier="mill", price=2)
    >>> onda = Assimilator(cost, inventory=stock, supplier={"mill": Supplier(minimum=100)})
    >>> onda.add([[10]] * 20)
    >>> onda.solve().decision.round(6).tolist()
    [50.0]
    """

    lead_time: _LeadTime | None = None
    review: _Review | None = None
    delivery_days: _Days | None = None
    late: _Chances | None = None
    fee: NonNegative = 0.0
    minimum: NonNegative = 0.0

    def check(self, name: str) -> None:
        """Raise ``SpecError`` for a wrong value, under the supplier's name."""
        table = f"supplier.{name:.80}"
        if self.review and self.delivery_days:
            raise SpecError(f"{table} has both review and delivery_days; keep one of them")
        _weekday_bits(f"{table}.delivery_days", self.delivery_days)
        _chances(f"{table}.late", self.late)


class Inventory(Table):
    """Makes a newsvendor's decision an order, net of what is on hand and on its way.

    A key that is "for each item" takes one value for all, a list, or a dict by name in which "*"
    is the rest. ``delivery_days`` and ``late`` are lists already, so they take one, or a dict.

    Parameters
    ----------
    lead_time : int, list or dict
        For each item, the samples that pass before an order is on the shelf, up to 120.
    leftover : {"kept", "lost"}
        What becomes of stock that a period leaves over.
    unmet : {"lost", "backordered"}
        What becomes of demand that finds no stock.
    review : int, list or dict
        For each item, the samples from this order to the next, up to 120.
    delivery_days : list or dict, optional
        In place of ``review``: the weekdays on which goods can reach the shelf, such as "Tue". It
        needs daily samples with times.
    late : list or dict
        The chances that a delivery is 0, 1, 2, ... samples late.
    order_cost : float, list or dict
        For each item, a fixed cost for ordering it at all.
    shelf_life : int, list or dict, optional
        For each item, the samples in which a unit can be sold, from its arrival.
    waste : float, list or dict
        For each item, the cost of a unit that expires.
    fill_rate : float, list or dict, optional
        For each item, the share of its demand to meet.
    price : float, list or dict
        For each item, what a unit costs to buy.
    supplier : str, list or dict, optional
        For each item, the name of its ``Supplier``.

    Examples
    --------
    >>> from onda_core import Assimilator, Inventory, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, inventory=Inventory())
    >>> onda.add([[10], [20], [30]])
    >>> onda.stock([12])
    >>> onda.solve().decision.round(6).tolist()
    [18.0]
    """

    lead_time: PerColumn[_LeadTime] = 0
    leftover: Literal["kept", "lost"] = "kept"
    unmet: Literal["lost", "backordered"] = "lost"
    review: PerColumn[_Review] = 1
    delivery_days: _Days | ByName[_Days] | None = None
    late: _Chances | ByName[_Chances] = Field(default_factory=lambda: [1.0])
    order_cost: PerColumn[NonNegative] = 0.0
    shelf_life: PerColumn[_ShelfLife] | None = None
    waste: PerColumn[NonNegative] = 0.0
    fill_rate: PerColumn[_Share] | None = None
    price: PerColumn[NonNegative] = 1.0
    supplier: PerColumn[Name] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for days in _lists_in(self.delivery_days):
            _weekday_bits("inventory.delivery_days", days)
        for late in _lists_in(self.late):
            _chances("inventory.late", late)
        if self.shelf_life is not None and self.leftover == "lost":
            raise ValueError(
                'inventory.shelf_life needs leftover = "kept"; for goods that last one sample, '
                "set shelf_life = 1"
            )
        return self

    def check_suppliers(self, suppliers: Mapping[str, Supplier]) -> None:
        """Raise ``SpecError`` if a supplier's table is wrong, or if one that is named has none."""
        known = set(map(fold, suppliers))
        if len(known) < len(suppliers):
            raise SpecError("supplier has two tables of the same name")
        for name, supplier in suppliers.items():
            supplier.check(name)
        given = self.supplier
        named = given.values() if isinstance(given, dict) else np.ravel(given or []).tolist()
        for name in dict.fromkeys(named):
            if fold(name) not in known:
                raise SpecError(f"inventory.supplier: {unknown_supplier(name, suppliers)}")

    def build(
        self, items: int, names: Names, suppliers: Mapping[str, Supplier] | None = None
    ) -> StockMotion:
        """Return how the stock of so many items moves."""
        return self.terms(items, names, suppliers or {}).motion

    def terms(self, items: int, names: Names, suppliers: Mapping[str, Supplier]) -> OrderTerms:
        """Return the terms of each of so many items, or raise ``SpecError``."""
        self.check_suppliers(suppliers)
        owners = self._owners(items, names, suppliers)
        tables = list(suppliers.values())

        def for_each(key: str, rest: float = 0.0) -> Vector:
            return vector(f"inventory.{key}", getattr(self, key), items, rest, names)

        lead_times = self._lead_times(names, owners, tables)
        reviews, weekdays = self._calendars(names, owners, tables)
        late, late_kinds = self._lateness(names, owners, tables)
        motion = StockMotion(
            lead_times,
            least=0.0 if self.unmet == "lost" else -np.inf,
            most=np.inf if self.leftover == "kept" else 0.0,
            shelf_lives=for_each("shelf_life").astype(np.int64),
        )
        fees = np.array([table.fee for table in tables])
        minimums = np.array([table.minimum for table in tables])
        terms = OrderTerms(
            motion=motion,
            reviews=reviews,
            weekdays=weekdays,
            late=late,
            late_kinds=late_kinds,
            order_costs=for_each("order_cost"),
            waste=for_each("waste") * (motion.shelf_lives > 0),
            fill_rates=for_each("fill_rate"),
            prices=for_each("price", rest=1.0),
            suppliers=Suppliers(tuple(suppliers), owners, fees, minimums),
        )
        _check_size(terms)
        return terms

    def _owners(self, items: int, names: Names, suppliers: Mapping[str, Supplier]) -> Indices:
        """Return each item's place among the suppliers."""
        places = {fold(name): place for place, name in enumerate(suppliers)}
        given: Any = self.supplier
        if isinstance(given, dict):
            given = {item: places[fold(name)] for item, name in given.items()}
        elif given is not None:
            given = (
                [places[fold(n)] for n in given] if isinstance(given, list) else places[fold(given)]
            )
        return vector("inventory.supplier", given, items, NO_SUPPLIER, names).astype(np.int64)

    def _lead_times(self, names: Names, owners: Indices, tables: list[Supplier]) -> Indices:
        of_suppliers = [table.lead_time for table in tables]
        found = _most_specific("lead_time", self.lead_time, names, owners, of_suppliers)
        if None in found:
            item = names[found.index(None)] if names else "column 1"
            raise SpecError(
                f'inventory.lead_time has no value for {item!r}; give one, or "*" for the rest'
            )
        return np.array(found, np.int64)

    def _calendars(
        self, names: Names, owners: Indices, tables: list[Supplier]
    ) -> tuple[Indices, Indices]:
        """Return each item's review, and its weekdays as bits. Only one of the two applies."""
        # A supplier that sets either key overrules both of the general ones.
        own_reviews = [table.review or (table.delivery_days and 1) for table in tables]
        own_days = [table.delivery_days or (table.review and []) for table in tables]
        reviews = _most_specific("review", self.review, names, owners, own_reviews)
        days = _most_specific(
            "delivery_days", _by_name(self.delivery_days), names, owners, own_days
        )

        bits = {own: _weekday_bits("", list(own)) for own in {tuple(own or ()) for own in days}}
        weekdays = np.array([bits[tuple(own or ())] for own in days], np.int64)
        intervals = np.array([review or 1 for review in reviews], np.int64)
        if len(both := np.flatnonzero((weekdays > 0) & (intervals > 1))):
            item = f"{names[both[0]]!r:.80}" if names else f"item {both[0] + 1}"
            raise SpecError(
                f"inventory: {item} has both review and delivery_days; keep one of them"
            )
        return intervals, np.where(weekdays == _EVERY_DAY, 0, weekdays)

    def _lateness(
        self, names: Names, owners: Indices, tables: list[Supplier]
    ) -> tuple[Any, Indices]:
        """Return the distinct rows of chances, and each item's row."""
        of_suppliers = [table.late for table in tables]
        found = _most_specific("late", _by_name(self.late), names, owners, of_suppliers)
        places: dict[tuple[float, ...], int] = {}
        kinds = [places.setdefault(tuple(own or (1.0,)), len(places)) for own in found]
        rows = [_chances("", list(own)) for own in places]
        longest = max(map(len, rows))
        padded = np.array([np.pad(row, (0, longest - len(row))) for row in rows])
        return padded, np.array(kinds, np.int64)


def unknown_supplier(name: str, suppliers: Mapping[str, Any]) -> str:
    """Return the refusal of a supplier that has no table."""
    advice = f"{suggest(name, suppliers)}, or add" if suppliers else "add"
    advice = advice.replace("?, or add", "? If not, add")
    return f"there is no supplier {name!r:.80}; {advice} it to the spec, as a table [supplier.NAME]"


def _most_specific(
    key: str, given: Any, names: Names, owners: Indices, of_suppliers: list[Any]
) -> list[Any]:
    """Return each item's value: its own, or else its supplier's, or else the one for all."""
    if isinstance(given, list):
        if len(given) != len(owners):
            raise SpecError(f"inventory.{key} has {len(given)} entries, expected {len(owners)}")
        return list(given)
    table = given if isinstance(given, dict) else {REST: given}
    general = table.get(REST)
    # The last entry is for the items without a supplier, whose place is -1.
    defaults = [general if own is None else own for own in of_suppliers] + [general]
    values = [defaults[owner] for owner in owners.tolist()]
    named = {name: value for name, value in table.items() if name != REST}
    if named:
        places = Places(f"inventory.{key}", names)
        own = {places.of(name): value for name, value in named.items()}
        if len(own) < len(named):
            raise SpecError(f"inventory.{key} names a column twice")
        values = [own.get(place, value) for place, value in enumerate(values)]
    return values


def _by_name(given: Any) -> dict[str, Any]:
    """Return the value of a key that is a list for each item, as a table by name."""
    return given if isinstance(given, dict) else {REST: given}


def _lists_in(given: Any) -> list[Any]:
    return list(_by_name(given).values())


def _weekday_bits(key: str, days: list[str] | None) -> int:
    """Return weekdays as bits, with Monday's the lowest. A name may be cut to three letters."""
    bits = 0
    for day in days or ():
        word = fold(day).rstrip(".")
        found = [k for k, name in enumerate(WEEKDAYS) if name.lower().startswith(word)]
        if len(word) < 3 or not found:
            known = [name[:3] for name in WEEKDAYS]
            raise SpecError(f"{key}: there is no weekday {day!r:.40}; {suggest(day, known)}")
        bits |= 1 << found[0]
    return bits


def _chances(key: str, late: list[float] | None) -> Vector:
    """Return the chances of each delay, without zeros at the end."""
    chances = np.array(late or [1.0], float)
    if abs(chances.sum() - 1) > 1e-6:
        raise SpecError(f"{key}: the chances must sum to 1, but they sum to {chances.sum():.7g}")
    return np.trim_zeros(chances, "b") / chances.sum()


def _check_size(terms: OrderTerms) -> None:
    items, motion = len(terms.reviews), terms.motion
    if motion.longest**2 * items > _MOST_CELLS:
        raise SpecError(
            f"inventory.lead_time may be at most {int((_MOST_CELLS / items) ** 0.5)} for "
            f"{items} items; use longer periods, or several streams"
        )
    if (terms.served - 1) ** 2 * items > _MOST_CELLS:
        raise SpecError(
            f"inventory: the lead time and the time to the next order may add up to "
            f"{int((_MOST_CELLS / items) ** 0.5) + 1} samples for {items} items, and not to "
            f"{terms.served}; use longer periods, or several streams"
        )
    if motion.ages * items > _MOST_AGES:
        raise SpecError(
            f"inventory.shelf_life may be at most {_MOST_AGES // items} for {items} items; leave "
            "it out for goods that keep longer"
        )
