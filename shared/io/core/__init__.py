"""A PCF among other network functions: NRF, SCP, SEPP, TLS and tokens."""
