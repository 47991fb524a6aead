"""The features of TS 29.525 5.8 that this PCF supports."""

from shared.config.settings import Settings
from shared.sbi.ue_policy import Feature

_REL_17 = sum(Feature) - Feature.EpsUrsp


def supported(settings: Settings) -> int:
    return _REL_17 | (Feature.EpsUrsp if settings.eps_ursp.enabled else 0)
