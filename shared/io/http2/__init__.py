"""HTTP/2 on sockets, as a client and under an aiohttp application."""
