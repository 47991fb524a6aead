"""Simulated peers. They judge a PCF by the wire, so they build and read plain JSON."""
