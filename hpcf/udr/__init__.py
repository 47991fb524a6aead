"""What the H-PCF makes of a subscriber's data in the UDR, and what it writes there."""
