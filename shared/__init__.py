"""What both PCFs need, a subpackage per concern."""
