"""Pure steps on a stored record, and the one loop that runs them."""
