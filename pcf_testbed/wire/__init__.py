"""What crosses the wire: recording it, disturbing it and showing it."""
