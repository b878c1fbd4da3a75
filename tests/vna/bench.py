"""Devices and connections that the analyser tests share."""

import numpy as np

from ddslab.response.response import make_network
from ddslab.vna.analyser import Analyser, Connection

PROFILES = ["keysight-pna", "keysight-ena", "rohde-schwarz", "copper-mountain", "librevna"]


def one_way(frequency=None, delay=1e-9):
    """A device whose four S-parameters all differ."""
    frequency = np.linspace(1e9, 4e9, 101) if frequency is None else frequency
    turns = np.exp(-2j * np.pi * frequency[:, None, None] * delay * np.array([[0.3, 0.7], [1.0, 0.45]]))
    return make_network(frequency, np.array([[0.1, 0.3], [0.9, 0.2]]) * turns)


def capture(simulated, sweep=None, *, timeout=2.0, sweep_timeout=None, profile=None, **options):
    connection = Connection(simulated.resource, profile, reply_timeout=timeout, sweep_timeout=sweep_timeout)
    with Analyser(connection) as analyser:
        return analyser.capture(sweep, **options)


def assert_right(response, delay=1e-9, tolerance=1e-3):
    """The default is ten standard deviations of the simulated noise."""
    np.testing.assert_allclose(response.s, one_way(response.frequency, delay).s, atol=tolerance, rtol=0)
