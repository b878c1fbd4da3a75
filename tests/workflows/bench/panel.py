"""A panel of coupons and boards with a known answer, and an operator who connects them."""

import numpy as np
from scipy.constants import speed_of_light

from ddslab.response.response import make_network
from ddslab.workflows.bench.operators import Unattended

FREQUENCY = np.linspace(25e6, 6e9, 240)
OMEGA = 2 * np.pi * FREQUENCY
BAND = (FREQUENCY >= 1e9) & (FREQUENCY <= 4e9)


def two_port(s11, s21, s22=None):
    s11, s21, s22 = np.broadcast_arrays(s11, s21, s11 if s22 is None else s22, FREQUENCY)[:3]
    return make_network(FREQUENCY, np.array([[s11, s21], [s21, s22]], dtype=complex).transpose(2, 0, 1))


def in_series(impedance):
    return two_port(impedance / (impedance + 100), 100 / (impedance + 100))


def delayed(delay):
    return two_port(0, np.exp(-1j * OMEGA * delay))


def line(length):
    return delayed(length * np.sqrt(10.2) / speed_of_light)


def board(swing=0.5e-9):
    return two_port(0, 0.95 * np.exp(-1j * OMEGA * (0.6e-9 + swing * FREQUENCY / 6e9)))


def board_delay(swing=0.5e-9):
    return 0.6e-9 + swing * FREQUENCY / 3e9


LAUNCH = delayed(40e-12) ** in_series(1j * OMEGA * 0.25e-9) ** delayed(150e-12)


def mounted(device):
    return LAUNCH**device ** LAUNCH.flipped()


def reflect(sign):
    return two_port((LAUNCH ** two_port(sign, 1e-9)).s[:, 0, 0], 1e-6)


PANEL = {
    "thru": mounted(delayed(0)),
    "reflect": reflect(-1),
    "line": mounted(line(9e-3)),
    "coupon": mounted(delayed(0.3e-9)),
    "A": mounted(board()),
    "B": mounted(board(0.52e-9)),
    "board": mounted(board()),
}


class Hands:
    """Connects the panel. `slips` says what it connects instead at which of its turns; None for nothing."""

    def __init__(self, simulated, slips=(), decision="retake", panel=PANEL):
        self.simulated, self.slips, self.decision, self.panel = simulated, dict(slips), decision, panel
        self.requests, self.problems = [], []

    def connect(self, request):
        self.requests.append(request)
        device = self.slips.get(len(self.requests), self.panel[request.name])
        if device is KeyboardInterrupt:
            raise KeyboardInterrupt
        if device is not None:
            self.simulated.connect(device)

    def decide(self, request, problems, attempt, choices):
        self.problems += [problem.text for problem in problems]
        return self.decision if attempt < 3 else Unattended().decide(request, problems, attempt, choices)
