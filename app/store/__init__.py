"""Durable state: one protocol, on SQLite or on NATS JetStream."""
