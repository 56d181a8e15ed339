"""Workers that share the patients through NATS JetStream, and the monitor over them."""
