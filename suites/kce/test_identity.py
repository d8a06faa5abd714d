"""What the controller says about itself."""

from harness.catalog.modbus import Access
from harness.catalog.models.kce import BAUDS, FRAMINGS
from harness.catalog.sources import KCE_MANUAL
from harness.checks import cases, expect_values, source
from harness.errors import CannotRun
from harness.protocols.modbus import Table


def read_outs(port):
    parameters = port.profile.parameters.parameters
    return {
        each.name: each for each in parameters if each.access is Access.READ_ONLY and each.values and each.name != "PV"
    }


@cases(parameter=read_outs)
def test_read_out_lies_in_its_range(controller, parameter):
    value, values = controller.get(parameter), parameter.values
    if value not in values:
        raise controller.fault(f"reports {parameter.name} = {value}", f"{values[0]} to {values[-1]}")
    if parameter.name == "STOP":
        controller.observe("STOP", FRAMINGS[value])  # not asserted: a wrong number of stop bits still works


@source(KCE_MANUAL, "6.3.3")
def test_id_is_its_station_number(controller):
    """ID is its station number"""
    expect_values(controller, Table.HOLDING, controller.table["ID"].address, [controller.station], "as its station")


@source(KCE_MANUAL, "6.3.3")
def test_baud_is_the_rate_of_its_line(controller):
    """BAUD is the rate of its line"""
    if not controller.line.wire.sets_rate:
        raise CannotRun("needs a port whose rate the harness sets; a pty or a TCP socket has none")
    baud = controller.endpoint.bus.baud
    expect_values(controller, Table.HOLDING, controller.table["BAUD"].address, [BAUDS.index(baud)], f"at {baud} bit/s")
