"""The one way to wire two networks: `Processes` on sockets, or a `World` in virtual time."""
