from tests.aggcast.conftest import home  # noqa: F401 (a fixture)
