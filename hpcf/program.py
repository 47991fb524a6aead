"""The H-PCF's resources: those of any PCF."""

from hpcf.service import HomePcf, is_subscriber
from hpcf.settings import HpcfSettings
from shared.am_policy.producer import AmPolicyProducer
from shared.am_policy.state import AmStep
from shared.plmn import Plmn
from shared.service.pcf import Program
from shared.ue_policy.routes import routes


class HomeAmPolicy(AmPolicyProducer[HpcfSettings]):
    def home_of(self, step: AmStep, supi: str) -> Plmn | None:
        return step.settings.plmn if is_subscriber(step, supi) else None


pcf = HomePcf()

HPCF = Program(HpcfSettings, pcf, HomeAmPolicy(), lambda runtime: routes(runtime, pcf))
