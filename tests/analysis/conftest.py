import pytest

import epictl


@pytest.fixture
def analysed():
    """The summary for a bundled scenario with settings, or for any other scenario."""

    def analysed(scenario, *settings):
        loaded = epictl.load(scenario, settings) if isinstance(scenario, str | dict) else scenario
        return epictl.analyze(loaded).summary

    return analysed
