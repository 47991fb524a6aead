"""Policy without a running PCF: what a UE gets, which rule it matches, and what has changed."""
