import pytest

from firmware import STRICT


@pytest.fixture(autouse=True)
def _every_warning_is_an_error(monkeypatch):
    monkeypatch.setenv("CFLAGS", STRICT)
