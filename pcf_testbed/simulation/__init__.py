"""Both real PCFs in virtual time, under faults drawn from a seed, with the invariants checked."""
