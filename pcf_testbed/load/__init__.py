"""What `bench` and `chaos` share: the load generator, and a run's start and end."""
