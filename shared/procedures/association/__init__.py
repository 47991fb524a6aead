"""A policy association as its producer sees it: the consumer, its triggers, its notifications."""
