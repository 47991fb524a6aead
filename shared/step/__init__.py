"""A pure step on a stored record, and the outbox that holds its requests."""
