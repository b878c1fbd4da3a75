"""Links with an end-of-message signal (HiSLIP, VXI-11, GPIB, USB), behind a mock of pyvisa's resource."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa
from pyvisa.constants import StatusCode

from ddslab.base.errors import InputError
from ddslab.vna import transport
from ddslab.vna.analyser import Analyser, Connection
from ddslab.vna.simulator.language import Array, ScpiError, split_line
from ddslab.vna.simulator.numbered_traces import CopperMountain, Ena
from ddslab.vna.simulator.server import SimulatedAnalyser
from ddslab.vna.transport import LinkError, VisaTransport
from tests.vna.bench import assert_right, one_way

RESOURCE = "TCPIP0::127.0.0.1::hislip0::INSTR"


class MessageResource:
    """As IEEE 488.2 has it, a command that comes while a reply is unread is an error."""

    def __init__(self, instrument):
        self.instrument, self.output = instrument, b""

    def write(self, line):
        if self.output:
            self.instrument.queue(ScpiError(-410, "Query INTERRUPTED"))
        ((header, argument),) = split_line(line)
        answer = self.instrument.execute(header, argument)
        self.output = b"" if answer is None else answer.encode() + b"\n"
        self.blocks += isinstance(answer, Array) and answer.dtype is not None

    def read_bytes(self, count, **_):
        if not self.output:
            raise pyvisa.VisaIOError(StatusCode.error_timeout)
        part, self.output = self.output[:count], self.output[count:]
        return part

    blocks = 0
    clear = close = set_visa_attribute = lambda *_: None


def use(monkeypatch, resource):
    manager = SimpleNamespace(open_resource=lambda *_, **__: resource)
    monkeypatch.setattr(transport, "resource_manager", lambda _: manager)


@pytest.mark.parametrize("points", [101, 5001])
def test_copper_mountain_is_read_in_binary_over_hislip(monkeypatch, points):
    monkeypatch.setattr(CopperMountain, "array", super(Ena, Ena).array)
    simulated = SimulatedAnalyser(one_way(np.linspace(1e9, 4e9, points)), "copper-mountain")
    use(monkeypatch, resource := MessageResource(simulated.instrument))
    before = simulated.state()
    with Analyser(Connection(RESOURCE)) as analyser:
        assert_right(analyser.capture())
    assert resource.blocks >= 5
    assert simulated.state() == before


@pytest.mark.parametrize(
    "message", [b"#18abcd\n", b"#14abcdefgh\n", b"#0abcd\n", b"#", b"#9999999999x", b"#2x1"]
)
def test_a_malformed_block_is_refused(monkeypatch, message):
    use(monkeypatch, resource := MessageResource(None))
    link = VisaTransport(RESOURCE, "@py", 0.1)
    link.open()
    resource.output = message
    with pytest.raises(LinkError, match="block"):
        link.read(0.1)


@pytest.mark.parametrize("message", [b"#0abcd\n", b"#9999999999x", b"#x", b"#41", b"\n" * 50, b"no end"])
def test_nonsense_on_a_socket_is_refused(message):
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = VisaTransport(f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::socket", "@py", 0.1)
        link.open()
        with server.accept()[0] as peer, pytest.raises(LinkError):
            peer.sendall(message)
            link.read(0.1)
        link.close()


@pytest.mark.parametrize(
    "resource", ["", "analyser", "TCPIP0::127.0.0.1::port::SOCKET", "TCPIP0::127.0.0.1::0::SOCKET"]
)
def test_what_is_no_resource_is_bad_input(resource):
    with pytest.raises(InputError, match="not a VISA resource"):
        VisaTransport(resource, "@py", 1)
