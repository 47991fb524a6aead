"""AM policy rules at random, and what an AMF should hold of them (TS 29.507 4.2.2.3)."""

import json
from collections.abc import Iterator

from pcf_testbed.nfs.nf import plmn_id
from pcf_testbed.simulation.fault_model import Chance
from pcf_testbed.simulation.random_udr import CATEGORY
from pcf_testbed.wire.json_body import Json
from shared.config import Document
from shared.plmn import Plmn

TACS = ("000001", "000002", "000003")

_SUBSCRIBED_RFSP = 1
_TIME_PARAMETERS = {
    "enabled": "asTimeDistInd",
    "error_budget_ns": "uuErrorBudget",
    "clock_quality": "clkQltDetLvl",
    "accept": "clkQltAcptCri",
}
_TRACEABILITY = {"traceable_to_gnss": "traceabilityToGnss", "traceable_to_utc": "traceabilityToUtc"}


class RandomAmPolicy:
    """Its values are of each kind: given whole, merged by member, and removable or not."""

    def __init__(self, chance: Chance, plmn: Plmn, *, with_categories: bool) -> None:
        self._chance = chance
        self._plmn = plmn
        self._conditions: list[Json] = [{"tai": self._tai(tac)} for tac in TACS[:2]]
        if with_categories:
            self._conditions += [{"subscriber_category": CATEGORY}] * 2
        self._areas = {"a": TACS[0], "b": TACS[1]}
        self.change()

    def __str__(self) -> str:
        return json.dumps({"rules": self._rules, "areas": self._areas})

    def change(self) -> None:
        rng = self._chance.rng
        conditions = rng.sample(self._conditions, rng.choice((0, 1, 2, 2)))
        self._rules = [{"when": each, **self._values()} for each in conditions]
        self._watched = rng.sample(sorted(self._areas), rng.choice((0, 0, 1, 2)))
        self._rules.append(
            self._values() | ({"watch_areas": self._watched} if self._watched else {})
        )
        self._areas[rng.choice("ab")] = rng.choice(TACS)

    def document(self) -> Document:
        areas = {
            name: {"id": int(_pra_id(name)), "tais": self._tai(tac)}
            for name, tac in self._areas.items()
        }
        return Document.parse(
            json.dumps({"presence_areas": areas, "am_policy": self._rules}), "policy"
        )

    def due(self, tac: str, *, has_category: bool) -> Json:
        """Each attribute that the AMF should hold, or None. A trigger is true or false."""
        values: Json = {}
        for rule in reversed(list(self._matching(tac, has_category))):
            values |= rule
        time, has_dnn = values.get("time_distribution"), "unsupported_dnn" in values
        parameters = {_TIME_PARAMETERS[key]: value for key, value in (time or {}).items()}
        if criteria := parameters.get("clkQltAcptCri"):
            quality = {_TRACEABILITY[key]: value for key, value in criteria.items()}
            parameters["clkQltAcptCri"] = {"clockQuality": quality}
        pras = {
            _pra_id(name): {
                "praId": _pra_id(name),
                "trackingAreaList": [{"plmnId": plmn_id(self._plmn), "tac": self._areas[name]}],
            }
            for name in self._watched
        }
        return {
            "rfsp": values.get("rfsp", _SUBSCRIBED_RFSP),
            "asTimeDisParam": parameters or None,
            "smfSelInfo": {"unsuppDnn": True} if has_dnn else None,
            "pras": pras,
            "PRA_CH": bool(pras),
            "SMF_SELECT_CH": has_dnn,
        }

    def _matching(self, tac: str, has_category: bool) -> Iterator[Json]:
        met: list[Json | None] = [None, {"tai": self._tai(tac)}]
        if has_category:
            met.append({"subscriber_category": CATEGORY})
        return (rule for rule in self._rules if rule.get("when") in met)

    def _values(self) -> Json:
        rng = self._chance.rng
        details = {
            "error_budget_ns": rng.randint(1, 900),
            "clock_quality": "CLOCK_QUALITY_METRICS",
        }
        time = {"enabled": True} | self._some(details, 0)
        if rng.random() < 0.8:
            criteria = {rng.choice(list(_TRACEABILITY)): True}  # They have no null.
            time |= {"clock_quality": "ACCEPT_INDICATION", "accept": criteria}
        values = {
            "rfsp": rng.randint(2, 256),
            "time_distribution": time,
            "unsupported_dnn": "internet",
        }
        return self._some(values, 1)

    def _some(self, values: Json, fewest: int) -> Json:
        rng = self._chance.rng
        return dict(rng.sample(list(values.items()), rng.randint(fewest, len(values))))

    def _tai(self, tac: str) -> Json:
        return {"plmn": str(self._plmn), "tac": tac}


def _pra_id(name: str) -> str:
    return str("ab".index(name) + 1)
