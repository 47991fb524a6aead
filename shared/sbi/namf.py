"""What we read of Namf_Communication (TS 29.518 6.1.6)."""

from shared.sbi.common import ApiModel, Cause, RefToBinaryData, Uinteger

NAS = "application/vnd.3gpp.5gnas"
NGAP = "application/vnd.3gpp.ngap"


class N1MessageContainer(ApiModel):
    n1MessageClass: str
    n1MessageContent: RefToBinaryData


class N1MessageNotification(ApiModel):
    n1MessageContainer: N1MessageContainer


class N2InfoContent(ApiModel):
    ngapData: RefToBinaryData


class N1N2MsgTxfrFailureNotification(ApiModel):
    """Our callback URI names the transfer, so we do not read `n1n2MsgDataUri`."""

    cause: Cause
    retryAfter: Uinteger | None = None


class UeN1N2InfoSubscriptionCreatedData(ApiModel):
    n1n2NotifySubscriptionId: str | int
