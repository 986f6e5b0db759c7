"""The features that a spec names: of each sample as it comes, and of those to come."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from onda_core.forecast.pooled.terms import Terms
from onda_core.intake.batch import NO_ROWS, Batch, Fields, is_blank, join
from onda_core.intake.features import features_in

_LONG_ENOUGH = 30
_HOW = "give it with expect(features=...), PUT /forecast, or a last row with no values"


class KnownFeatures:
    def __init__(self, names: Sequence[str], served: int) -> None:
        """A decision rests on the features of ``served`` coming samples."""
        self._names, self._served = list(names), served
        self.coming: dict[str, Any] = {}
        """As fields, with a row for each coming sample that has been spoken of."""
        self.first: dict[str, Any] = {}
        """Each feature's first value, until it has had another."""
        self.rows, self.gaps, self.varied = 0, np.zeros(len(names), int), np.zeros(len(names), bool)
        self.kinds = np.zeros((len(names), 2), bool)
        """Whether each has had numbers, and words."""

    def completed(self, batch: Batch) -> Batch:
        """Where a row lacks a feature, it takes what was said of it beforehand."""
        if not (self.coming and batch.size):
            return batch
        filled = {}
        for key, values in self.coming.items():
            stated = Batch(batch.rows[: len(values)], {key: values[: batch.size]})
            both = join([batch, stated, Batch(batch.rows[stated.size :])]).fields[key]
            own, told = both[: batch.size], both[batch.size :]
            filled[key] = np.where(is_blank(own), told, own)
        return batch.with_fields(filled)

    def advance(self, count: int) -> None:
        """Drop what was said of so many samples, which have now come."""
        self.coming = {key: own[count:] for key, own in self.coming.items() if len(own) > count}

    def ahead(self, skipped: int, row: Batch | None) -> Fields:
        told = {
            key: values[skipped:][:1]
            for key, values in self.coming.items()
            if len(values) > skipped
        }
        return self._given(Batch(np.zeros(1), told)) | (self._given(row) if row else {})

    def of(self, row: Batch) -> Fields:
        """For the sample that is being learnt from."""
        given = self._given(row)
        self.rows += 1
        for k, name in enumerate(self._names):
            if name not in given:
                self.gaps[k] += 1
                continue
            values = np.ravel(given[name])
            values = values[~is_blank(values)]
            self.kinds[k, int(values.dtype.kind == "U")] = True
            self.varied[k] |= (values != self.first.setdefault(name, values[:1])).any()
        return given

    def notes(self, terms: Terms) -> list[str]:
        notes, told = [], self.ahead(self._served - 1, None)
        for k, name in enumerate(self._names):
            if self.gaps[k]:
                notes.append(
                    f"the feature {name!r} is missing for {self.gaps[k]} of {self.rows} samples, "
                    "and was taken as usual there"
                )
            if self.kinds[k].all():
                notes.append(f"the feature {name!r} has had both numbers and words; send one kind")
            elif self.rows - self.gaps[k] >= _LONG_ENOUGH and not self.varied[k]:
                notes.append(
                    f"the feature {name!r} has been constant, so nothing is known of its effect"
                )
            elif name in told and terms.is_new(name, told[name]):
                notes.append(
                    f"the feature {name!r} has a coming value unlike any so far, so nothing is "
                    "known of its effect"
                )
            else:
                notes += self._on_far_values(name, terms)
        lacking = ", ".join(name for name in self._names if name not in told)
        if lacking:
            notes.append(
                f"{lacking:.200} of {self._which} is not known, and is taken as usual; {_HOW}"
            )
        return notes

    def doubt(self, matters: Callable[[str], bool]) -> str | None:
        """Name the features that matter, and that are not known for a sample that is served."""
        if not self._names:
            return None
        told = [self.ahead(skipped, None) for skipped in range(self._served)]
        lacking = [name for name in self._names if any(name not in own for own in told)]
        names = ", ".join(repr(name) for name in lacking if matters(name))
        if not names:
            return None
        return f"the forecast depends on {names:.200}, which is not known for {self._which}; {_HOW}"

    def _on_far_values(self, name: str, terms: Terms) -> list[str]:
        """Return a note if a served sample has a value far outside the feature's history."""
        for skipped in range(self._served if self.rows >= _LONG_ENOUGH else 0):
            values = self.ahead(skipped, None).get(name)
            if values is not None and (far := terms.far_outside(name, values)):
                return [
                    "the feature {!r} has a coming value of {:g}, far outside the {:g} to {:g} "
                    "that it has had, so its effect is a guess".format(name, *far)
                ]
        return []

    @property
    def _which(self) -> str:
        return "the next sample" if self._served == 1 else f"the next {self._served} samples"

    def _given(self, row: Batch) -> dict[str, Any]:
        given = NO_ROWS
        if self._names:
            given = Batch(row.rows, {k: v for k, v in row.fields.items() if not is_blank(v).all()})
        found = features_in(given)
        return {name: np.asarray(found[name][0]) for name in self._names if name in found}
