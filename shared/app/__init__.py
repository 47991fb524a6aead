"""The process: command line, workers, routes, admin port, logs and metrics."""
