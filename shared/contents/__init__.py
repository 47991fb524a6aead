"""What UE policy parts hold (TS 24.526), as people write it and as octets.

The models take whatever is well-formed. `checks` lists what is against the rules.
"""

from shared.contents.apps import App
from shared.contents.fields import Raw
from shared.contents.n3an import N3an
from shared.contents.parts import Andsp, Info, PartModel, ProseInfo, V2xInfo
from shared.contents.routes import Route
from shared.contents.traffic import Traffic
from shared.contents.ursp import UrspRule
from shared.contents.wlansp import WlanspRule

__all__ = [
    "Andsp",
    "App",
    "Info",
    "N3an",
    "PartModel",
    "ProseInfo",
    "Raw",
    "Route",
    "Traffic",
    "UrspRule",
    "V2xInfo",
    "WlanspRule",
]
