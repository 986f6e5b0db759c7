"""The store for several nodes, on NATS JetStream.

``store`` implements the protocol over a ``connection``, with the names and the format in
``layout``. ``log`` appends and reads samples, by conditional writes on top of the ``head``, and
``parts`` splits what is too large for one message. ``follower`` and ``bus`` bring other nodes'
changes, and ``duties`` decides which node solves each stream.
"""
