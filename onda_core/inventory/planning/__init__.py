"""Choosing orders under a calendar, packs, fixed costs, late deliveries or a shelf life.

The ``planner`` goes through three steps.

1. Each item's order is chosen alone. ``rollout`` tries orders now, with the reorder level of
   ``policy`` after them. ``fill_rate`` finds the order for an item that has a share to meet.
2. ``suppliers`` decides which suppliers get an order now, and ``minimum`` tops those orders up.
3. If the orders break a rule that items share, ``sharing`` hands them to a solver.

The last two go by the ``curves``: what one more unit of each item costs in the long run.
"""
