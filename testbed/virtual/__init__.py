"""Virtual time and a network in memory, for runs that are quick and repeat exactly."""
