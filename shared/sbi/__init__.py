"""HTTP/2 and the conventions of the service-based interface (TS 29.500)."""
