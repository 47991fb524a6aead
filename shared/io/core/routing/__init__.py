"""Routing a request to its target: directly, or through an SCP or a SEPP."""
