"""A PCF as a process: its command line, configuration file, logs, metrics and workers."""
