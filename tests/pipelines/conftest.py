import pytest

import generated


@pytest.fixture(scope="session")
def scenes():
    return generated.scenes()
