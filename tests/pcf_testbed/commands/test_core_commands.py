import pytest
from click.testing import CliRunner

from pcf_testbed.cli import main


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def test_certs_makes_private_keys_private_and_never_replaces_a_network(tmp_path):
    assert run("certs", tmp_path, "--plmn", "001-01").exit_code == 0
    ca = (tmp_path / "001-01/ca.crt").read_bytes()

    again = run("certs", tmp_path)

    assert again.output.splitlines() == [
        f"{tmp_path}/999-70: made",
        f"{tmp_path}/001-01: kept as it is",
    ]
    assert (tmp_path / "001-01/ca.crt").read_bytes() == ca
    assert {key.stat().st_mode & 0o777 for key in tmp_path.glob("*/*.key")} == {0o600}


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["certs", "{}", "--plmn", "1"], "--plmn"),
        (["certs", "{}", "--name", "a b"], "--name"),
        (["nrf", "--plmn", "001-01", "--certs", "{}"], "ca.crt"),
        (["nrf", "--plmn", "001-01", "--openapi", "{}"], "--openapi"),
        (["sepp", "--plmn", "001-01", "--partner", "999-70"], "--partner"),
        (["sepp", "--plmn", "001-01", "--nrf", "http://nrf"], "--scp"),
        (["nrf", "--plmn", "001-01", "--flavor", "oai"], "free5gc"),
        (["amf", "--register"], "--nrf"),
    ],
)
def test_bad_option_is_named(tmp_path, words, complaint):
    result = run(*(word.format(tmp_path) for word in words))

    assert result.exit_code == 2
    assert complaint in result.output
