from shared.config import fields
from tests.shared.policy.policies import faults


def test_a_check_stops_at_a_hundred_faults_however_aliases_repeat_them(monkeypatch):
    visits = []
    keys_of = fields._fields_by_key
    monkeypatch.setattr(fields, "_fields_by_key", lambda cls: visits.append(cls) or keys_of(cls))
    routes = "[&a {precedense: 1, dn: a}" + ", *a" * 49 + "]"
    rules = f"[&b {{precedence: 1, traffic: match_all, routes: {routes}}}" + ", *b" * 49 + "]"
    lines = faults(f"sections: [&c {{upsc: 1, parts: {{ursp: {rules}}}}}" + ", *c" * 49 + "]")

    assert "unknown key; did you mean 'precedence'?" in lines[0]
    assert lines[-1] == "policy.yaml: and 80 more faults; the check stopped there"
    assert len(visits) < 500  # Of 125,000 routes.
