"""The H-PCF's resources: those of any PCF."""

from hpcf.service import HomePcf
from hpcf.settings import HpcfSettings
from shared.service.pcf import Program
from shared.ue_policy.routes import routes

pcf = HomePcf()

HPCF = Program(HpcfSettings, pcf, lambda runtime: routes(runtime, pcf))
