"""Finding columns by the names that a user typed."""

import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from onda_core.errors import SpecError

Names = Sequence[str] | None
REST = "*"


def fold(name: str) -> str:
    """A column name as it is compared: without case, padding or a spreadsheet's apostrophe."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("'").strip()


def suggest(word: object, known: Iterable[str]) -> str:
    """Name the nearest of ``known``, or all of them if none is near."""
    names = {name.casefold(): name for name in known}
    nearest = get_close_matches(str(word)[:100].casefold(), names, n=1)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    return f"expected one of {', '.join(names.values()):.500}"


def names_missing(key: str) -> str:
    return (
        f"{key} goes by name, but the columns have none; give the spec columns, or send samples "
        "with a header"
    )


def entry_names(columns: Names, decision_size: int, dimension: int) -> Names:
    """A decision with an entry for each column takes their names. Any other is x1, x2, ..."""
    if decision_size != dimension:
        return [f"x{i + 1}" for i in range(decision_size)]
    return None if columns is None else list(map(str, columns))


class Places:
    """Finds columns by name. Case and padding count only where they tell two apart."""

    def __init__(self, key: str, names: Names) -> None:
        if names is None:
            raise SpecError(names_missing(key))
        self._key, self._exact = key, {str(name): i for i, name in enumerate(names)}
        self._folded = {name.strip().casefold(): i for name, i in self._exact.items()}

    def __contains__(self, name: str) -> bool:
        return name in self._exact or name.strip().casefold() in self._folded

    def of(self, name: str, rule: str = "") -> int:
        """Return the column's place, or raise ``SpecError`` with the nearest name."""
        place = self._exact.get(name, self._folded.get(name.strip().casefold()))
        if place is not None:
            return place
        advice = suggest(name, self._exact)
        if split := [known for known in self._exact if name in known and known in rule]:
            advice = f"write {split[0]!r} in quotes"
        where = f" in {rule!r:.200}" if rule else ""
        raise SpecError(f"{self._key}: there is no column {name!r:.80}{where}; {advice}")


def some_named(places: Sequence[int], names: Sequence[str] | None, most: int = 5) -> str:
    """Return the first few of these items by name, and the number of the others, for a note."""
    shown = [f"{names[i]!r:.60}" if names else f"item {i + 1}" for i in places[:most]]
    return ", ".join(shown) + (f" and {len(places) - most} more" if len(places) > most else "")
