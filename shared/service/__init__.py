"""A whole PCF, short of its sockets: runtime, live policy and admin API."""
