import pytest

from shared.config.settings import SbiSettings


@pytest.mark.parametrize("listen", ["0.0.0.0:7777", "[::]:7777", "0:7777"])
def test_listening_on_every_address_needs_an_api_root(listen):
    with pytest.raises(ValueError, match="give api_root as well"):
        SbiSettings.model_validate({"listen": listen})
    named = SbiSettings.model_validate({"listen": listen, "api_root": "http://pcf.example:7777"})
    assert named.root == "http://pcf.example:7777"
