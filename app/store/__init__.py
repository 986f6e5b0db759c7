"""Durable state: one protocol, on SQLite or on NATS JetStream.

``base`` has the protocol, and ``connect`` opens the store that a URL names: ``sqlite`` or ``nats``.
``entries`` turns batches into bytes, and ``grouping`` lets writes share a sync. ``eras`` and
``column_changes`` keep track of a stream's changing columns, ``old_formats`` reads what earlier
releases wrote, and ``migrate`` copies one store to another.
"""
