"""Two networks around the PCFs, as processes or in virtual time."""
