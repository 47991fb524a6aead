"""Real processes under load: the benchmark, the chaos run, and the generator that they share."""
