"""What arrives on a peer socket is either a message or refused."""

import contextlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agentnet
from agentnet._agents.messages import unpack
from agentnet._codec import DecodeError, encode
from agentnet._protocol import control
from agentnet._protocol.frames import Frame, read_frame

VALUES = np.array([1.5, -2.0, np.pi]).tobytes()
OWN_MESSAGE = {"sums": np.arange(6.0).reshape(2, 3), "weight": 0.5}


class Own(agentnet.Message):
    sums: np.ndarray
    weight: float


def frame(run="run", sender=0, incarnation=0, stage=0, round=1, payload=VALUES):
    return encode(Frame(run, sender, incarnation, stage, round, 0, payload))


REPORT = control.Report(
    0, [control.Played(1, VALUES, False, False, [control.Exchanged(24, [1, 0], [1])])]
)


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from([frame(), frame(payload=OWN_MESSAGE), encode(REPORT)])))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=3))
    return bytes(data)


@settings(max_examples=1500, derandomize=True, database=None, deadline=None)
@given(st.binary(max_size=80) | damaged())
def test_any_bytes_give_a_message_or_our_own_error(data):
    with contextlib.suppress(DecodeError):
        payload = read_frame(data).payload
        assert not isinstance(payload, dict) or not unpack(payload, Own).sums.flags.writeable
    with contextlib.suppress(DecodeError):
        assert isinstance(control.read_from_agent(data), control.FromAgent)


def test_deep_nesting_is_our_own_error():
    with pytest.raises(DecodeError):
        read_frame(frame(payload={"a": None})[:-1] + b"\x91" * 100_000 + b"\x00")


FIRST_RELEASE = {
    "Join": "version agent process run scenario address profile",
    "Sounded": "dim smoothness estimated has_prox",
    "Linked": "",
    "Report": "stage rounds",
    "Failure": "message bad_input",
    "Welcome": "run incarnation",
    "Refusal": "reason bad_input",
    "Agreed": "encoding",
    "Roster": "neighbors",
    "Begin": "stage round after sounding",
    "Faults": "entries",
    "Release": "horizon",
    "Goodbye": "failure",
    "Positions": "current positions",
    "Heartbeat": "run agent incarnation position",
    "RosterEntry": "address incarnation since",
    "Played": "round estimate restarted skipped exchanges",
    "Exchanged": "sizes used unsent",
    "Frame": "run sender incarnation stage round exchange payload",
}


@pytest.mark.parametrize(("tag", "released"), FIRST_RELEASE.items())
def test_a_message_keeps_its_fields_on_the_wire_and_needs_no_new_one(tag, released):
    tagged = {kind.__struct_config__.tag: kind for kind in control.Control.__subclasses__()}
    fields = msgspec.structs.fields((vars(control) | tagged | {"Frame": Frame})[tag])
    names = released.split()
    assert [field.encode_name for field in fields[: len(names)]] == names
    assert not any(field.required for field in fields[len(names) :])
