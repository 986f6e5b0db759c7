"""The OnDA service, command line and client.

``cli`` has the commands, and ``server`` starts the routes in ``api``. Those read their bodies with
``tables`` and hand them to ``runtime``, which keeps each stream's log in a ``store`` and runs its
loop from ``onda_core``. ``advice`` proposes a spec for a file, and ``reports`` replays one on the
past. ``client`` is a package of its own, and ``dashboard`` has the page's files.
"""
