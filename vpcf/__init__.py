"""The visited PCF: N15 producer, N24 consumer, and the relay between them."""
