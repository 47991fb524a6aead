"""UE policy messages as YAML, and back."""
