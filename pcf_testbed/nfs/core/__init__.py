"""Small stand-ins for the rest of a 5G core."""
