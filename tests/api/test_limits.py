import dataclasses

import pytest
from fastapi.testclient import TestClient

from sensord.api import app
from sensord.api.config import Access, ServerConfig
from sensord.store.folder import DataFolder


@pytest.fixture
def client(gateway):
    access = Access("o" * 16, "r" * 16, open_reads=True, hosts=frozenset())
    config = ServerConfig(DataFolder(gateway.data_dir), access, -1, None, 10**6, 1000, 600, 1)
    return lambda **changes: TestClient(
        app.create(dataclasses.replace(config, **changes)), "http://localhost"
    )


@pytest.mark.parametrize(
    ("limit", "words"),
    [({"query_seconds": 0}, "longer than"), ({"query_links": 100}, "memory budget")],
)
def test_time_and_memory(client, limit, words):
    refusal = client(**limit).get("/v1/top/links")
    assert (refusal.status_code, words in refusal.json()["detail"]) == (422, True)


def test_concurrency(client):
    http = client()
    with http.app.state.sums:
        assert http.get("/v1/subrange").status_code == 429
        assert http.get("/v1/focus").status_code == 200
    assert [http.get("/v1/subrange?last=1").status_code for _ in range(2)] == [200, 200]
