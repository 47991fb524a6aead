import pytest
from pydantic import ValidationError

from shared.config.store_settings import StoreSettings

URL = "redis://:hunter2@127.0.0.1"
SENTINEL = {"addresses": ["[::1]:26379"], "master": "pcf", "password": "hunter2"}


@pytest.mark.parametrize(
    "section",
    [
        {},
        {"dir": "./state/hpcf", "fsync": "no"},
        {"url": URL},
        {"url": "rediss://pcf:hunter2@[::1]:6380/3", "tls": {"ca": "ca.pem"}},
        {"url": "unix://:hunter2@/run/redis.sock?db=2"},
        {"cluster": ["v-redis:6379"], "password": "hunter2", "tls": {}},
        {"sentinel": SENTINEL},
        {"cluster": "v-redis:6379"},
        {"fsync": "EverySec"},
    ],
)
def test_good_section_is_taken_and_shows_no_password(section):
    assert "hunter2" not in repr(StoreSettings.model_validate(section))


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"url": "http://:hunter2@127.0.0.1"}, "must begin with redis://"),
        ({"url": "redis://:hunter2/x@127.0.0.1"}, "%2F"),
        ({"url": URL + ":99999"}, "bad host or port"),
        ({"url": URL + "/zero"}, "must look like"),
        ({"url": URL + "?ssl_cert_reqs=none"}, "must look like"),
        ({"url": "redis://"}, "must look like"),
        ({"url": "unix://redis.sock"}, "must look like unix:///"),
        ({"cluster": [URL]}, "must be host:port"),
        ({"cluster": ["127.0.0.1:0"]}, "must be host:port"),
        ({"cluster": []}, "at least 1 item"),
        ({"url": URL, "sentinel": SENTINEL}, "only one of"),
        ({"url": URL, "password": "hunter2"}, "password once"),
        ({"url": URL, "tls": {}}, "rediss://"),
        ({"url": URL, "fsync": "no"}, "embedded server"),
        ({"password": "hunter2"}, "need url"),
        ({"cluster": ["a:1"], "tls": {"key": "key.pem"}}, "needs a certificate"),
        ({"fsync": "often"}, "choose from always, everysec, no"),
        ({"pasword": "hunter2"}, "Extra inputs"),
    ],
)
def test_bad_section_is_explained_without_its_password(section, message):
    with pytest.raises(ValidationError, match=message) as error:
        StoreSettings.model_validate(section)
    assert "hunter2" not in str(error.value)
