"""The store for several nodes, on NATS JetStream."""
