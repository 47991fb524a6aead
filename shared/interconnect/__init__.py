"""Joining a core: NRF, SCP, SEPP, TLS and tokens, around the transport and the routes."""
