import pytest

import epictl


@pytest.fixture
def simulate(write):
    """Simulate a scenario written as YAML."""
    return lambda text, *settings: epictl.simulate(epictl.load(write(text), settings))


@pytest.fixture
def refusal(simulate):
    """The message with which a scenario is refused."""

    def refusal(text, *settings):
        with pytest.raises(epictl.InputError) as error:
            simulate(text, *settings)
        return str(error.value)

    return refusal
