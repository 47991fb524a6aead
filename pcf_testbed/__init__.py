"""Simulated peers, and the tools that drive and watch the PCFs."""
