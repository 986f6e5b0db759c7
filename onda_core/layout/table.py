"""The [layout] table."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from onda_core.intake.zone import Zone
from onda_core.layout.periods import Period
from onda_core.names import fold
from onda_core.table import Count, Number, Table

_Name = Annotated[str, Field(max_length=200)]
_Names = _Name | Annotated[list[_Name], Field(min_length=1, max_length=8)]


class Layout(Table):
    """What the columns of a file or a frame are. With it, no column's role is guessed.

    Parameters
    ----------
    time : str or list of str, optional
        The column of times; or several, such as a date and an hour.
    time_format : str, optional
        A ``strptime`` pattern, where the day cannot be told from the month.
    zone : str, optional
        The local clock, such as "Europe/Berlin".
    every : str, optional
        The periods that lines are gathered into, such as "1d" or "15min".
    item : str or list of str, optional
        The column of item names. Without it, each other column is an item.
    value : str, optional
        The column of amounts beside ``item``. Without it, lines are counted.
    combine : {"sum", "mean", "last"}
        How an item's lines in one period become one number.
    absent : float, optional
        The number for an empty cell, or for an item without a line.
    ignore : list of str
        Columns that are no items.
    across : bool
        Whether each line is an item, and the header holds the periods.
    header : int, optional
        The header's line number.
    sold_out : str, optional
        Beside ``item``, the column that is true where it ran out.

    Examples
    --------
    >>> import polars as pl
    >>> from onda_core import Assimilator, Layout, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> onda = Assimilator(cost, layout=Layout(time="at", every="1d"))
    >>> times = ["2025-03-04 09:00", "2025-03-04 15:00"]
    >>> onda.add(pl.DataFrame({"at": times, "rye": [3, 4]}))
    >>> onda.solve().decision.round(6).tolist()
    [7.0]
    """

    time: _Names | None = None
    time_format: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    zone: Annotated[str, Field(max_length=100)] | None = None
    every: str | None = None
    item: _Names | None = None
    value: _Name | None = None
    combine: Literal["sum", "mean", "last"] = "sum"
    absent: Number | None = None
    ignore: _Name | list[_Name] = Field(default_factory=list)
    across: Annotated[bool, Field(strict=True)] = False
    header: Count | None = None
    sold_out: _Name | None = None

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        try:
            return name and Zone(name).name
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"layout.zone: {name!r} is no IANA name, such as Europe/Berlin"
            ) from None

    @field_validator("every")
    @classmethod
    def _is_a_period(cls, text: str | None) -> str | None:
        return text if text is None or Period.of(text) else None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.across and (self.time is not None or self.value is not None):
            raise ValueError(
                "under layout.across the header has the times: leave out time and value"
            )
        if self.value is not None and self.item is None:
            raise ValueError("layout.value needs layout.item; leave other columns out with ignore")
        if self.sold_out is not None and (self.item is None or self.across):
            raise ValueError(
                "layout.sold_out needs a line for each item and time, under layout.item"
            )
        for key in ("item", "every", "time_format"):
            if getattr(self, key) is not None and self.time is None and not self.across:
                raise ValueError(f"layout.{key} needs layout.time, or layout.across")
        return self

    @cached_property
    def clock(self) -> Zone | None:
        return Zone(self.zone) if self.zone else None

    def listed(self, *keys: str) -> list[str]:
        """The columns that these keys name."""
        given = [getattr(self, key) for key in keys]
        return [name for v in given if v is not None for name in ([v] if isinstance(v, str) else v)]

    def folded(self, key: str) -> set[str]:
        """The columns that this key names, as they are compared."""
        return set(map(fold, self.listed(key)))

    @property
    def required(self) -> list[str]:
        return self.listed("time", "item", "value", "sold_out")
