import uuid

import pytest

from tests.clients.cell import CONFIG


@pytest.fixture
def battery(client):
    """A new battery for `cell.samples`."""
    return client.configure(f"b-{uuid.uuid4().hex}", CONFIG).id
