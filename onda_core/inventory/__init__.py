"""The mathematics of stock, which ``dynamics.stock`` offers to the loop.

*The rules.* ``table`` has the spec's [inventory] and [supplier] tables, which build the ``terms``.
``schedule`` says from those, and from the ``timetable`` of coming samples, on which days each item
can be ordered.

*What there is.* ``motion`` is the one place that says how stock moves. The ``ledger`` works the
stock out from counts, sales and the ``order_book``. ``statement`` and ``order_requests`` read what
a user tells it. ``shelf`` is the stock as the audit and the replay carry it.

*What to order.* Under plain terms, ``look_ahead`` shifts a quantile. Under any others the
``planning`` folder chooses, with the ``simulator``. ``served`` uses that too, for what an order
will cost, and ``explanation`` for why it is made. ``trials`` gives new items a first order.
"""
