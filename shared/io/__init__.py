"""All input and output. Nothing in the layers below this package does any."""
