"""The UE policy delivery protocol (TS 24.501 annex D)."""
