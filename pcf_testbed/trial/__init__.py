"""Playing scenarios against a PCF, and judging it by what crossed the wire."""
