"""One subscriber's AM policy associations, for the admin API."""

from shared.procedures.am_policy.state import AmAssociation, AmStep
from shared.sbi.common import Json


def describe(step: AmStep) -> list[Json]:
    return [_association(step, each) for each in step.record.associations]


def _association(step: AmStep, association: AmAssociation) -> Json:
    return {
        "uri": association.uri(step.settings),
        "request": association.request,
        "policy": association.resource,
        "unconfirmed": sorted({path[0] for path in association.notified + association.doubted}),
        "presence": association.presence,
        "replaced_by_amf": association.alternatives,
        "termination": association.termination,
    }
