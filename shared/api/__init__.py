"""The JSON types of the APIs, under their names in the specifications."""
