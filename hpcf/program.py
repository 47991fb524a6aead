"""The `hpcf` program: its settings and its two services."""

from hpcf.am_policy import AM_POLICY
from hpcf.procedures import UE_POLICY, is_subscriber
from hpcf.settings import HpcfSettings
from shared.app.pcf import Program

HPCF = Program(HpcfSettings, UE_POLICY, AM_POLICY, is_subscriber)
