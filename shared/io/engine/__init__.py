"""The one loop around every procedure: load, step, commit, send."""
