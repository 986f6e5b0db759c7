"""The ``onda`` command.

``main`` lists the commands. Those in ``offline`` work on files alone, those in ``remote`` talk to a
server, and those in ``service`` run one or look after its store. ``options`` has the flags that
they share, ``inputs`` and ``beside`` read their files, ``upload`` sends a table in parts, and
``output`` prints the results.
"""
