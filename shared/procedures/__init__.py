"""The parts of procedures that both PCFs use. They are pure, and never call back."""
