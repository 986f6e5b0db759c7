"""What runs for each stream: its queue, its solver task and its broadcast."""
