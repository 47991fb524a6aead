"""Following data in the UDR: Nudr_DataRepository (TS 29.504, TS 29.519)."""
