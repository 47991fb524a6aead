"""Simulated network functions and UEs, and scripted PCFs."""
