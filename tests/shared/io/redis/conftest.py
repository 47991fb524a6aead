import pytest

from tests.redis_servers import durable_server


@pytest.fixture
def server(tmp_path):
    with durable_server(tmp_path) as running:
        yield running
