"""The subcommands of pcf-testbed."""
