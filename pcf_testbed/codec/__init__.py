"""UE policy as plain data, and back: `pcf-testbed decode` and `encode` for Python.

The names here are stable. The modules below are not.
"""

from pcf_testbed.codec.decoded import FRAMINGS, Decoded
from pcf_testbed.codec.decoding import decode
from pcf_testbed.codec.encoding import encode

__all__ = ["FRAMINGS", "Decoded", "decode", "encode"]
