from tests.app.conftest import client, town
from tests.app.test_cli import nearest
from tests.oracle.conftest import random_oracle

__all__ = ["client", "nearest", "random_oracle", "town"]
