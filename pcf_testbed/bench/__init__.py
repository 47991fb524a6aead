"""`pcf-testbed bench`: what a core does for us, beside a baseline."""
