"""Reading packet captures into the exchanges that the tracker, the rules and the report take."""
