"""A stream's log: what may be added to it, what still counts, and how it is played to a loop.

Rows never change. Beside them are ``edits``, which withdraw or replace rows, and ``statements``
such as a position. ``admission`` decides what a batch appends, with the ``timeline`` of stored
times, while ``merging`` and ``alignment`` recognise rows that are there already. ``playback`` gives
a loop what it has not had, from a ``checkpoint`` if there is one. ``memory`` joins all this for the
library, as ``app.runtime`` does for the service.
"""
