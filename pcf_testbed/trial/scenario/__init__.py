"""A running set-up of PCFs and simulated peers, and the scenarios that are played on it."""
