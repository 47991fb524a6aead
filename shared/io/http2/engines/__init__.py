"""The HTTP/2 state machine, from either of two libraries."""
