from tests.app.conftest import client, town
from tests.oracle.conftest import random_oracle

__all__ = ["client", "random_oracle", "town"]
