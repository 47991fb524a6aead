"""`pcf-testbed chaos`: deliveries while processes are killed and paused."""
