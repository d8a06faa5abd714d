"""Loop-back and slave ID."""

from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, expect, only, source
from harness.checks._hostile_frames import uncounted
from harness.checks.modbus_cases import has
from harness.protocols.modbus import CLEAR_COUNTERS, LOOP_BACK, Diagnostic, Function, Outcome, ReadSlaveId

RUN, PROG = 0xFF, 0x00
UNSUPPORTED_LENGTH = (Outcome.ILLEGAL_VALUE, Outcome.ILLEGAL_FUNCTION, Outcome.ACCEPTED, Outcome.SILENCE)
UNKNOWN_SUB_FUNCTION = (Outcome.ILLEGAL_FUNCTION, Outcome.ILLEGAL_VALUE)
RETURN_DIAGNOSTIC_REGISTER = 0x0002  # it only reads; sub-functions 01H and 04H would restart or mute a device


@source(KV_NANO_SERIAL, "10-19")
@only(has(Function.DIAGNOSTICS))
@cases(data=lambda port: {text: bytes.fromhex(text) for text in ("0000", "A537", "FFFF")})
def test_loop_back_returns_its_data(slave, data):
    expect(slave, Diagnostic(LOOP_BACK, data), (Outcome.ACCEPTED,))


@source(KV_NANO_SERIAL, "10-19")
@only(has(Function.DIAGNOSTICS))
@cases(length=lambda port: {"no-bytes": 0, "four-bytes": 4})
def test_loop_back_of_another_length(slave, length):
    expect(
        slave,
        Diagnostic(LOOP_BACK, b"\x12\x34\x56\x78"[:length]),
        UNSUPPORTED_LENGTH,
        observe=f"loop-back/{length}-bytes",
    )


@source(KV_NANO_SERIAL, "10-18")
@only(has(Function.DIAGNOSTICS))
def test_unknown_sub_function_is_refused(slave):
    request = Diagnostic(RETURN_DIAGNOSTIC_REGISTER)
    expect(slave, request, UNKNOWN_SUB_FUNCTION, observe="function-08/unknown-sub-function")


@source(KV_NANO_SERIAL, "10-18")
@only(has(Function.DIAGNOSTICS))
def test_high_byte_of_a_sub_function_counts(slave):
    with uncounted(slave, what := f"sub-function {0x0100 | CLEAR_COUNTERS:04X}H"):
        expect(slave, Diagnostic(0x0100 | CLEAR_COUNTERS), UNKNOWN_SUB_FUNCTION, what)


@source(KV_NANO_SERIAL, "10-21")
@only(has(Function.SLAVE_ID))
def test_slave_id_names_the_model_and_its_state(slave):
    """Slave ID names the model and its state"""
    code = slave.profile.slave_id
    if slave.call(ReadSlaveId()) not in ((code, RUN), (code, PROG)):
        raise slave.fault(f"reports a slave ID that no {slave.endpoint.model.name} has", f"{code:02X}, then FF or 00")
