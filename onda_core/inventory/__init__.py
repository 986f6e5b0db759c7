"""The mathematics of stock, which ``dynamics.stock`` offers to the loop.

``table`` is the spec's [inventory] table, and builds the ``motion``, the one place that says how
stock moves. ``statement`` reads what a user has on hand. ``look_ahead`` finds the best order when
sales are lost, ``trials`` gives new items a first order, and ``timetable`` tells the date that an
order serves.
"""
