"""Our association with the H-PCF: creating it, keeping it, and deleting it (R14, R15, R16)."""

from msgspec.structs import replace
from pydantic_core import to_json

from shared.config import uris
from shared.procedures.association import lifetime
from shared.procedures.delivery import history
from shared.procedures.delivery.backoff import LONGEST_SLOW_RETRY
from shared.procedures.delivery.state import Ended, Outcome
from shared.procedures.delivery.supervision import partner_field
from shared.procedures.ue_policy import associations
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi import bodies
from shared.sbi.common import Json, SupportedFeatures
from shared.sbi.message import Peer, Response, status_sent
from shared.sbi.overload import DEFAULT_PRIORITY
from shared.sbi.problem import ProblemError, Refusal, read_refusal
from shared.sbi.ue_policy import (
    POLICIES,
    SERVICE,
    Feature,
    PolicyAssociation,
    PolicyAssociationUpdateRequest,
    Provisioned,
    negotiate,
)
from shared.step import outbox
from shared.step.record import Outgoing, Retry
from vpcf import attributes, guidance, provisions, relay, reports, subscriptions, ue_requests
from vpcf.state import MAX_EARLY, HomeLeg, VisitedStep

CREATE, DELETE = "N24 create", "N24 delete"
CALLBACK = "/npcf-callback/v1/n24/{id}"

DELETE_GRACE = 30.0  # How long reports may hold up the DELETE, and then how long that is tried.
UNKNOWN_PARTNER_WAIT = 5.0


class _Created(PolicyAssociation):
    suppFeat: SupportedFeatures = ""  # It is mandatory, but its absence can only mean no features.


def create_if_due(step: VisitedStep, association: UeAssociation) -> None:
    roaming = step.record.roaming
    partner = step.settings.partner(association.home_plmn)
    if partner and (waiting := outbox.find(step, roaming.leg.creating)):
        _follow_reload(step, association, waiting)
    if roaming.leg.callback_id or association.termination:
        return
    if not partner:  # Another replica may know it.
        step.wake_at(max(roaming.create_after, step.now + UNKNOWN_PARTNER_WAIT))
    elif step.reached(roaming.create_after):
        # Each attempt has its own callback, so that home learns which ones we have given up.
        roaming.leg.callback_id = step.new_id()
        callback = step.settings.sbi.root + CALLBACK.format(id=roaming.leg.callback_id)
        uri, peer = _create_target(step, association)
        body = attributes.create_request(association, roaming, callback)
        roaming.leg.creating = outbox.send(
            step,
            CREATE,
            association.id,
            uri,
            bodies.write(body | guidance.for_create(step, association)),
            peer=peer,
            queue=reports.queue(step),
            retry=Retry.NEVER,
            priority=DEFAULT_PRIORITY,
        )


def on_create_answer(step: VisitedStep, request: Outgoing, response: Response | None) -> str | None:
    """Return the cause, if home has refused the attempt that counts."""
    home, association = step.record.home, step.record.association
    location = response.headers.get("location", "") if response and response.ok else ""
    uri = uris.resolve(request.uri, location)
    if association and request.id == home.creating:
        if uri and response and _establish(step, association, uri, response):
            return None
        refusal = read_refusal(response, step.now) if response and not response.ok else Refusal()
        why = {"reason": "no usable Location"} if response and response.ok and not uri else {}
        status = status_sent(response)
        step.warn(
            "home_create_failed", **partner_field(step), status=status, cause=refusal.cause, **why
        )
        cause = refusal.cause or str(status or "NO_ANSWER")
        if cause != "USER_UNKNOWN":  # A SUPI that does not exist must leave no record.
            history.add(step, Ended(Outcome.HOME_FAILED, cause=cause))
        has_other_way = _named_root(step, association) is not None
        _start_over(
            step,
            slowly=not (outbox.is_transient(response) or has_other_way),
            after=refusal.retry_after or 0,
        )
    else:
        refusal = Refusal()
    if uri:
        _delete(step, uri, request.association, request.queue, replace(request.peer, discovery={}))
    return refusal.cause


def renew_if_features_changed(step: VisitedStep, association: UeAssociation, offered: int) -> None:
    """Only an AMF renegotiates (TS 29.525 4.2.3.4), so other features need a new association."""
    roaming, now = step.record.roaming, attributes.offered_features(association)
    home = roaming.leg
    in_use = home.features if home.uri else offered
    if home.callback_id and (now & ~offered or in_use & ~now):
        for command in list(home.commands):
            relay.abandon(step, command.h_pti)
        close(step)
        # Until the new 201, home's word on ANDSP still holds.
        roaming.leg = HomeLeg(andsp_ind=home.andsp_ind)


def forward(step: VisitedStep, update: PolicyAssociationUpdateRequest, met: set[str]) -> int | None:
    """Tell home what it wants to know of the AMF's report."""
    home, association = step.record.home, step.record.association
    if home.creating:  # Between attempts we keep nothing: the next create has these values.
        noted = update.model_copy(update={"triggers": sorted(met)})
        home.early_updates = [*home.early_updates[-MAX_EARLY:], noted]
        while len(to_json(home.early_updates)) > outbox.MAX_OCTETS:
            del home.early_updates[0]
    elif (
        association
        and home.uri
        and (report := subscriptions.for_home(home, association, update, met))
    ):
        return reports.update(step, report)
    return None


def on_update_answer(step: VisitedStep, request: Outgoing, response: Response | None) -> None:
    association = step.record.association
    is_current = association is not None and request.queue == reports.queue(step)
    if is_current:
        reports.on_answer(step, request)
    if is_current and request.id == step.record.home.guidance_update:
        guidance.on_update_answer(step, request, is_taken=bool(response and response.ok))
        # After a 404, the next create has the guidance.
        if association and response and not response.ok and response.status != 404:
            guidance.report_refusal(step, association)
    if not response or not response.ok:
        if not outbox.is_withdrawn(request):
            step.warn("report_lost", **partner_field(step), status=status_sent(response))
        if is_current and response and response.status == 404:
            step.warn("home_association_lost")
            _start_over(step)
    elif association and is_current:
        step.record.roaming.create_failures = 0
        _follow_permanent_redirect(step, request.uris[0])
        _take_policy_update(step, association, response)


def called_back(step: VisitedStep, callback_id: str) -> UeAssociation:
    """The association that home notifies. Raises ProblemError."""
    association = step.record.association
    if not association or callback_id != step.record.home.callback_id:
        # A 404 would end the association at home before our last reports get there (R16).
        if reports.are_pending(step, callback_id):
            raise ProblemError(503, None, "The association is being deleted.")
        raise associations.not_found()
    if not step.admits(association.home_plmn):
        raise ProblemError(403, None, "Only the UE's home network can notify this association.")
    return association


def close(step: VisitedStep) -> int | None:
    """Delete the association at home, behind the reports that it has not yet had."""
    home, queue = step.record.home, reports.queue(step)
    if not home.uri:
        outbox.withdraw(step, outbox.find(step, home.creating))
        return None
    for request in outbox.queued(step, queue):
        if request.until is None:
            request.until = step.now + DELETE_GRACE
    outbox.retry_now(step, queue)
    return _delete(step, home.uri, step.record.association_id, queue, reports.peer(step))


def describe(step: VisitedStep) -> Json:
    """The association at home, as the admin API shows it."""
    home = step.record.home
    return {
        "uri": home.uri or None,
        "suppFeat": f"{home.features:x}",
        "triggers": home.wants.triggers,
        **({"guidance": _guidance(home)} if home.guidance else {}),
        "commands": [
            {"h_pti": each.h_pti, "v_ptis": [fragment.v_pti for fragment in each.fragments]}
            for each in home.commands
        ],
    }


def problems(step: VisitedStep) -> list[str]:
    """What the admin API says is wrong between us and home."""
    if step.record.association and not step.record.home.uri:
        return ["no_home_association"]
    waiting = outbox.queued(step, reports.queue(step))
    return ["home_not_answering"] if any(each.failures for each in waiting) else []


def _create_target(step: VisitedStep, association: UeAssociation) -> tuple[str, Peer]:
    root = _named_root(step, association) or step.settings.partner_root(association.home_plmn)
    discovery = {} if root else _query(step, association)
    return (root or "") + POLICIES, replace(reports.peer(step), discovery=discovery)


def _follow_reload(step: VisitedStep, association: UeAssociation, create: Outgoing) -> None:
    """A create that has not been tried goes to the `api_root` that the partner has now."""
    if not (create.attempt or create.hops or create.failures):
        uri, peer = _create_target(step, association)
        if uri != create.uri:
            create.peer = peer
            outbox.readdress(step, create, [uri])


def _named_root(step: VisitedStep, association: UeAssociation) -> str | None:
    """The apiRoot in the AMF's `hPcfUri`, for the first attempt.

    As with any URI from a peer, the allow-list may refuse it, and it earns no token.
    """
    uri = association.request.hPcfUri if association.features & Feature.EnhEstRoaming else None
    if not uri or not uris.origin(uri) or step.record.roaming.create_failures:
        return None
    first_contact = step.settings.partner_root(association.home_plmn) or step.settings.nrf.api_root
    if (uris.endpoint(first_contact or "")[0], uris.endpoint(uri)[0]) == ("https", "http"):
        return None  # The SUPI would cross the border in the clear.
    return uris.split(f"{uri.partition('?')[0]}/", SERVICE)[0]


def _guidance(home: HomeLeg) -> Json:
    """What home has last reported of each entry that it was sent."""
    return {name: home.guidance_outcomes.get(name) for name in home.guidance}


def _query(step: VisitedStep, association: UeAssociation) -> dict[str, str]:
    """How the NRF finds the H-PCF (TS 29.510 6.2.3.2.3.1). After a failure, its set will do."""
    request = association.request
    set_id = request.hPcfSetId if association.features & Feature.EnhEstRoaming else None
    if set_id and (step.record.roaming.create_failures or not request.hPcfId):
        return {"target-nf-set-id": set_id}
    return {"target-nf-instance-id": request.hPcfId} if request.hPcfId else {"supi": request.supi}


def _establish(step: VisitedStep, association: UeAssociation, uri: str, response: Response) -> bool:
    try:
        body, parts = bodies.read_with_parts(response, _Created)
    except ProblemError as error:
        step.warn("home_policy_unusable", reason=error.detail)
        return False
    home = step.record.home
    home.uri, home.creating = uri, None
    home.features = negotiate(body.suppFeat, attributes.offered_features(association))
    if home.features & Feature.UECapabilityIndication:
        home.andsp_ind = body.andspInd
    step.note("home_association_created")
    for provision in (provisions.read(body, parts), *home.early_provisions):
        provisions.apply_unrefusable(step, association, provision)
    for update in home.early_updates:
        forward(step, update, set(update.triggers or ()))
    for octets in home.early_requests:
        ue_requests.forward(step, association, octets)
    if home.early_termination:
        lifetime.terminate(step, association, home.early_termination)
    home.early_provisions, home.early_updates, home.early_requests = [], [], []
    return True


def _take_policy_update(step: VisitedStep, association: UeAssociation, response: Response) -> None:
    if not response.body:
        return
    try:
        provision = provisions.read(*bodies.read_with_parts(response, Provisioned))
    except ProblemError as error:
        step.warn("home_policy_unusable", reason=error.detail)
    else:
        provisions.apply_unrefusable(step, association, provision)


def _follow_permanent_redirect(step: VisitedStep, uri: str) -> None:
    home = step.record.home
    if uri.endswith("/update") and uri != f"{home.uri}/update":
        home.uri = uri.removesuffix("/update")
        for request in outbox.queued(step, reports.queue(step)):
            outbox.readdress(step, request, [uri])


def _start_over(step: VisitedStep, *, slowly: bool = False, after: float = 0.0) -> None:
    """Drop this attempt, with its H-PTIs and its reports, and set the time of the next."""
    roaming = step.record.roaming
    for command in list(roaming.leg.commands):
        relay.abandon(step, command.h_pti)
    for request in outbox.queued(step, reports.queue(step)):
        outbox.withdraw(step, request)
    roaming.leg = HomeLeg()
    if slowly:
        first = step.settings.delivery.slow_retry
        delay = step.backoff(roaming.create_failures, first, LONGEST_SLOW_RETRY)
    else:
        delay = outbox.retry_delay(step, reports.peer(step), roaming.create_failures)
    roaming.create_after = step.now + max(delay, after)
    roaming.create_failures += 1


def _delete(step: VisitedStep, uri: str, association: str, queue: str, peer: Peer) -> int:
    return outbox.send(
        step,
        DELETE,
        association,
        uri,
        method="DELETE",
        peer=peer,
        queue=queue,
        retry=Retry.PERSISTENT,
        within=2 * DELETE_GRACE,
    )
