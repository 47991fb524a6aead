"""The NRF's services, and the choice among the producers that it names."""
