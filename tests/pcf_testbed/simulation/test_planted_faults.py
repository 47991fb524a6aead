"""The simulator can fail: each fault planted in the real code is caught, by the right invariant."""

from dataclasses import replace

import pytest
from msgspec import structs

from hpcf.udr import write_back
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.simulation.am_policy_run import AmPolicyRun
from pcf_testbed.simulation.partners_run import PartnersRun
from pcf_testbed.simulation.runs import kind_of, simulate
from pcf_testbed.simulation.ue_policy_run import UePolicyRun
from shared.app.live_partners import LivePartners
from shared.config.settings import Settings
from shared.io.engine.peers import Peers
from shared.nas.messages import ManageUePolicyComplete
from shared.procedures.am_policy import changes
from shared.procedures.association import notify, unconfirmed
from shared.procedures.delivery import own_sections, ptis, supervision
from shared.procedures.udr import nudr_dr
from shared.sbi.message import Response
from shared.step import outbox
from shared.step.step import Step
from vpcf import aggregate, n24, relay, reports
from vpcf.state import VisitedRecord

SEEDS = range(1000)
PLANTED = []


def planted(owner, name, invariant, kind=UePolicyRun, seed=0):
    """The decorated function takes the place of `owner.name`, and gets the real one first.

    The search starts at `seed`, which has caught the fault before, and goes on through all others.
    """

    def register(fault):
        PLANTED.append(pytest.param(owner, name, fault, invariant, kind, seed, id=fault.__name__))

    return register


@planted(relay, "split", "size")
def limit_ignored(split, command, octets, home, size_limit, **more):
    return split(command, octets, home, 65535, **more)


@planted(relay, "split", "scope", seed=11)
def vps_configuration_lost_in_a_split(split, command, *args, **more):
    return split(replace(command, optional_ies=()), *args, **more)


@planted(own_sections, "take", "size")
def visited_sections_combined_beyond_the_limit(take, step, changes, room):
    return take(step, changes, room + 5)


@planted(ptis, "allocate", "pti")
def pti_reused_while_open(allocate, step):
    return 0x80


@planted(ptis, "allocate", "pti")
def pti_reused_without_a_rest(allocate, step):
    step.record.next_pti, step.record.pti_guard_times = 0x80, {}
    return allocate(step)


@planted(supervision, "expiry", "rest", seed=70)
def pti_leaked_when_the_ue_never_answers(expiry, step, command):
    return expiry(step, command) + (0 if command.h_pti is None else 1e6)


@planted(relay, "on_result", "truth")
def no_aggregation(on_result, step, command, result, home):
    for relayed in step.record.home.commands:
        if relayed.h_pti == command.h_pti:
            relayed.fragments = [each for each in relayed.fragments if each.v_pti == command.pti]
    on_result(step, command, result, home)


@planted(aggregate, "result_for_home", "truth")
def reject_turned_into_complete(result_for_home, command):
    return ManageUePolicyComplete(command.h_pti)


@planted(aggregate, "outcomes", "truth", seed=7)
def visited_reject_blamed_on_home(outcomes, sent, result, home):
    for instruction, _ in outcomes(sent, result, home):
        yield instruction, None if isinstance(result, ManageUePolicyComplete) else 111


@planted(aggregate, "result_for_home", "result")
def result_under_another_pti(result_for_home, command):
    return replace(result_for_home(command), pti=command.h_pti ^ 0x20)


@planted(aggregate, "result_for_home", "result", seed=7)
def failed_instruction_order_not_rewritten(result_for_home, command):
    command.failed = [each._replace(place=place) for place, each in enumerate(command.failed)]
    return result_for_home(command)


@planted(relay, "_report", "report")
def result_dropped_without_a_log_line(report, step, relayed):
    return None


@planted(reports, "failure", "report", seed=21)
def failure_notice_dropped(failure, step, h_ptis, cause):
    failure(step, h_ptis, cause)
    step.record.outbox.pop()


@planted(reports, "update", "report")
def report_not_retried(update, step, attributes):
    request = update(step, attributes)
    outbox.find(step, request).retry = outbox.Retry.NEVER
    return request


@planted(n24, "close", "report", seed=20)
def delete_overtakes_reports(close, step):
    for request in outbox.queued(step, reports.queue(step)):
        outbox.withdraw(step, request)
    return close(step)


@planted(outbox, "lapse", "rest", seed=6)
def lease_of_a_dead_replica_never_lapses(lapse, step):
    for request in step.record.outbox:
        if request.attempt and step.now >= request.due:
            request.due = step.now + 1e6
    return lapse(step)


@planted(own_sections, "on_result", "belief", seed=21)
def rejected_visited_section_taken_as_held(on_result, step, command, result):
    on_result(
        step, command, ManageUePolicyComplete(result.pti) if step.settings.VISITED else result
    )


@planted(Step, "reached", "policy")
def timer_not_set_for_a_retry(reached, step, when):
    is_retry = when == step.record.delivery.backoff.until
    return step.now >= when if is_retry else reached(step, when)


@planted(n24, "close", "expiry")
def association_left_at_home(close, step):
    return None


@planted(VisitedRecord, "keep_for", "expiry")
def key_left_without_expiry(keep_for, record, settings):
    return None


@planted(changes, "removals", "AM policy", AmPolicyRun, seed=393)
def removal_in_a_lost_answer_not_repeated(removals, association, decision, told):
    return set()


@planted(unconfirmed, "on_update", "AM policy", AmPolicyRun, seed=33)
def repeated_update_taken_for_a_new_one(on_update, step, association, update):
    association.last_update = ""
    return on_update(step, association, update)


@planted(unconfirmed, "on_answer", "AM policy", AmPolicyRun, seed=294)
def refused_notification_taken_as_accepted(on_answer, association, request, response):
    association.notified = []


@planted(outbox, "_reroute", "policy", seed=11)
def redirect_not_followed(reroute, request, response):
    return False


@planted(outbox, "_reroute", "redirect")
def temporary_redirect_kept(reroute, request, response):
    is_temporary = response and response.status == 307
    return reroute(request, replace(response, status=308) if is_temporary else response)


@planted(notify, "on_answer", "redirect", AmPolicyRun, seed=358)
def permanent_redirect_forgotten(on_answer, step, association, request, response):
    before = association.notification_uris
    on_answer(step, association, request, response)
    association.notification_uris = before


@planted(nudr_dr, "_read_again", "policy", seed=46)
def udr_notification_ignored(read_again, step, data_set):
    return None


@planted(nudr_dr, "_retry_at", "policy", seed=89)
def udr_given_up_after_an_outage(retry_at, step, failures, response):
    return step.now + 1e6


@planted(write_back, "_write", "notes", seed=46)
def udr_written_only_once(write, step, path, resource, notes):
    return "upsis" in resource.text or write(step, path, resource, notes)


@planted(nudr_dr, "notified", "AM policy", AmPolicyRun, seed=38)
def new_category_in_the_udr_ignored(notified, step, callback_id, data_set):
    step.reply(Response(204))


@planted(Peers, "find", "isolation", PartnersRun, seed=372)
def partners_share_one_health(find, peers, peer, uri=""):
    return find(peers, structs.replace(peer, plmn=HOME) if peer.plmn else peer, uri)


@planted(Peers, "release", "rest", PartnersRun, seed=12)
def backlog_of_an_outage_never_released(release, peers, peer):
    return None


@planted(LivePartners, "end_removed", "reload", PartnersRun, seed=92)
async def roamers_of_a_removed_partner_kept(end_removed, partners, step):
    return None


@planted(Settings, "was_removed", "reload", PartnersRun, seed=52)
def removal_ends_every_partners_roamers(was_removed, settings, plmn):
    return was_removed(settings, HOME)


@planted(LivePartners, "refresh", "reload", PartnersRun, seed=112)
async def reload_reaches_one_replica_alone(refresh, partners):
    return None


@pytest.mark.parametrize(("owner", "name", "fault", "invariant", "kind", "first"), PLANTED)
def test_planted_fault_is_caught(monkeypatch, owner, name, fault, invariant, kind, first):
    seeds = (seed for seed in (*SEEDS[first:], *SEEDS[:first]) if kind_of(seed) is kind)
    real = getattr(owner, name)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, lambda *args, **more: fault(real, *args, **more))
        failures = (each for seed in seeds for each in simulate(range(seed, seed + 1)).failures)
        caught = next((each for each in failures if each.invariant == invariant), None)

    assert caught
    assert simulate(range(caught.seed, caught.seed + 1)).failures == []
