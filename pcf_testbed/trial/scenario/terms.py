"""The words that scenarios, set-ups and results share."""

from enum import StrEnum

from shared.nas import messages as nas


class Role(StrEnum):
    """What is under test. The kit plays everything around it."""

    VPCF = "vpcf"
    HPCF = "hpcf"
    PAIR = "pair"  # Both of our own services, with a tap on N24.

    @property
    def parties(self) -> tuple[str, ...]:
        """Their names in a trace."""
        return {"vpcf": ("V-PCF",), "hpcf": ("H-PCF",), "pair": ("V-PCF", "H-PCF")}[self]


class Level(StrEnum):
    SHALL = "shall"
    SHOULD = "should"
    CONVENTION = "convention"  # Our own choice, where the specification is silent.


class PolicyService(StrEnum):
    """What a scenario is about."""

    UE_POLICY = "UE policy"
    AM_POLICY = "AM policy"


class Check(StrEnum):
    """What a scenario can expect by name. docs/trials.md describes each."""

    HOME_SENDS_POLICY = "home sends policy"
    UE_GETS_POLICY = "UE gets policy"
    VISITED_POLICY_SENT = "visited policy sent"
    RELAYED = "relayed"
    RESULT_REPORTED = "result reported"
    FAILURE_REPORTED = "failure reported"
    NEW_PTIS = "new PTIs"
    DISTINCT_ASSOCIATIONS = "distinct associations"
    COMBINED = "combined"
    FEWEST_FRAGMENTS = "fewest fragments"
    CARRIED_UNCHANGED = "carried unchanged"
    VPLMN_SPECIFIC_RULE = "VPLMN-specific rule"
    NO_RULE_WIDENED = "no rule widened"
    ORDER_OF_HOME = "order of home"
    UE_PTI_KEPT = "UE PTI kept"
    PTIS_REST = "PTIs rest"
    NO_ANDSP = "no ANDSP of its own"
    ANDSP_SENT = "ANDSP of its own"
    SEVERAL_COMMANDS = "policy exceeds one command"
    OUT_OF_ORDER = "answered out of order"
    AS_AGREED = "as agreed"
    RESENT = "resent"
    RESENT_WHOLE = "resent whole"
    REJECTED_RESENT = "rejected resent"
    HOME_RESENDS_FIRST = "home resends first"
    SUPERVISION_STOPPED = "supervision stopped"
    FIVE_TRANSMISSIONS = "five transmissions"
    AM_AS_AGREED = "AM policy as agreed"
    TRIGGERS_PROVIDED = "triggers provided"
    VALID_TRIGGERS = "valid triggers"
    VALID_SERVICE_AREA = "valid service area"
    AGREED_FEATURES_ONLY = "agreed features only"


AM_CHECKS = (
    Check.AM_AS_AGREED,
    Check.TRIGGERS_PROVIDED,
    Check.VALID_TRIGGERS,
    Check.VALID_SERVICE_AREA,
    Check.AGREED_FEATURES_ONLY,
)

# Those of TS 29.507 table 5.8-1 that a scenario can ask for.
AM_FEATURES = {
    "SliceSupport": 0x1,
    "UE-AMBR_Authorization": 0x4,
    "DNNReplacementControl": 0x8,
    "TargetNSSAI": 0x800,
    "FeatureRenegotiation": 0x2000,
}
NAS_MESSAGES: dict[str, type[nas.Message]] = {
    "command": nas.ManageUePolicyCommand,
    "complete": nas.ManageUePolicyComplete,
    "reject": nas.ManageUePolicyCommandReject,
    "state indication": nas.UeStateIndication,
    "provisioning request": nas.UePolicyProvisioningRequest,
    "provisioning reject": nas.UePolicyProvisioningReject,
}


class SetupError(Exception):
    """The set-up cannot run. The text is one line for the user."""


class NotPossibleError(Exception):
    """This set-up has no means to do that, such as changing a partner's policy."""


class NotReachedError(Exception):
    """The PCF has not done what this builds on, and it need not have."""
