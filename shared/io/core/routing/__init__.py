"""The way of one request to its target: direct, or through an SCP or a SEPP."""
