"""The S-NSSAI list of slice-specific ANDSP: an NSSAI IE from its octet 2 (TS 24.501 9.11.3.37)."""

from pydantic import Field

from shared.config.fields import Model, OneOrMany
from shared.contents.layout import repeated, sized
from shared.contents.routes import SNSSAI, Slice

NSSAI = sized(1, repeated(SNSSAI))


class ForSlices(Model):
    snssais: OneOrMany[Slice] = Field(min_length=1, description="The slices, such as 1-000010.")
