"""The worked set-ups of the manual stay valid, also where no real core is installed."""

import pytest
import yaml

from hpcf.settings import HpcfSettings
from pcf_testbed.env.world import document
from pcf_testbed.nfs.ue import VISITED
from tests.flows.open5gs import from_the_manual
from vpcf.settings import VpcfSettings


@pytest.mark.parametrize(("prefix", "flavor"), [("", "open5gs"), ("free5gc-", "free5gc")])
@pytest.mark.parametrize(("name", "kind"), [("vpcf", VpcfSettings), ("hpcf", HpcfSettings)])
def test_configuration_file_is_accepted(prefix, flavor, name, kind):
    config = yaml.safe_load(from_the_manual(f"{prefix}{name}.yaml", VISITED))

    assert document(config, "config.yaml").validate(kind).amf.flavor == flavor
