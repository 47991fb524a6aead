"""Marks for tests that need more than the Python packages."""

import os
import shutil
from pathlib import Path

import pytest

OPENAPI_DIR = Path(os.environ["PCF_OPENAPI_DIR"]) if os.environ.get("PCF_OPENAPI_DIR") else None

needs_openapi = pytest.mark.skipif(
    OPENAPI_DIR is None,
    reason="PCF_OPENAPI_DIR does not name a folder with Rel-16, Rel-18 and 2025-03",
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")
