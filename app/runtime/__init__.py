"""What runs for each stream: its writes, its solver and its broadcast.

The ``registry`` holds a ``stream`` for each name. A stream's ``writer`` appends to the log, and its
``worker`` has the ``feeder`` play that log to an ``engine``, which runs the loop in slices of time.
``placement`` puts the engine in this process (``host``) or another (``helper``). Certificates go to
the ``board``, where readers wait. docs/architecture.md follows one sample through all of these.
"""
