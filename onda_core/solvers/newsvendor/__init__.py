"""The newsvendor, whose items are independent once a few prices are known.

``columns`` keeps each item's atoms sorted. ``items`` gives an item's best order and its cost, at
the adversary's price λ and a price on ordering. ``sharing`` finds the prices of the shared
constraints, and ``solver`` finds λ.
"""
