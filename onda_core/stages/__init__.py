"""The parts that the loop holds. Each owns its state, and knows only what it is given.

Rows pass through ``samples`` and ``forecast`` to the ``atoms``, or to ``paths`` where the samples
move a state; ``assembly`` makes that choice. The ``certifier`` asks ``radius`` for a radius and
``solver`` for a decision, until the two agree. The ``publisher`` keeps the answer, ``report`` makes
a certificate of it, and ``audit`` holds it against later samples.
"""
