"""The words that scenarios, set-ups and results share."""

from enum import StrEnum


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
    ORDER_OF_HOME = "order of home"
    UE_PTI_KEPT = "UE PTI kept"
    PTIS_REST = "PTIs rest"
    NO_ANDSP = "no ANDSP of its own"
    RESENT = "resent"
    RESENT_WHOLE = "resent whole"
    REJECTED_RESENT = "rejected resent"
    HOME_RESENDS_FIRST = "home resends first"
    SUPERVISION_STOPPED = "supervision stopped"
    FIVE_TRANSMISSIONS = "five transmissions"


class SetupError(Exception):
    """The set-up cannot run. The text is one line for the user."""


class NotPossibleError(Exception):
    """This set-up has no means to do that, such as changing a partner's policy."""


class NotReachedError(Exception):
    """The PCF has not done what this builds on, and it need not have."""
