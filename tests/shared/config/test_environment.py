import pytest

from hpcf.settings import HpcfSettings
from shared.app.configuration import Configuration
from shared.config import DocumentError

TEXT = "plmn: 001-01\nadmin:\n  token: ${ADMIN_TOKEN}\nnrf:\n  locality: a${ADMIN_TOKEN}\n"


def read(folder):
    (folder / "hpcf.yaml").write_text(TEXT)
    return Configuration.read(folder / "hpcf.yaml", HpcfSettings).settings


def test_a_value_that_is_exactly_a_variable_comes_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("ADMIN_TOKEN", "from-outside")
    settings = read(tmp_path)
    assert (settings.admin.token, settings.nrf.locality) == ("from-outside", "a${ADMIN_TOKEN}")


def test_a_variable_that_is_not_set_is_an_error(tmp_path, monkeypatch):
    monkeypatch.delenv("ADMIN_TOKEN", raising=False)
    with pytest.raises(
        DocumentError, match=r":3: admin\.token: the variable ADMIN_TOKEN is not set"
    ):
        read(tmp_path)
