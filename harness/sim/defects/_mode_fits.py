"""Where the defects of the modes that a ladder drives fit."""

from harness.catalog.hardware import Mode
from harness.sim.defects import czk_master, kv_modbus, plc_link, streams
from harness.sim.defects.relay_patches import driven
from harness.testbed.endpoints import Endpoint

helped = czk_master.helped
kv_ladder = kv_modbus.ladder
kv_master = kv_modbus.master
kv_slave = kv_modbus.slave
link_ladder = plc_link.ladder
link_listener = plc_link.listener
link_master = plc_link.master
link_slave = plc_link.slave
link_station = plc_link.station
free = streams.free
text = streams.text
station_zero = driven(Mode.PLC_LINK, lambda port: port.station == 0)


def adprw(port: Endpoint) -> bool:
    return port.port.mode is Mode.MODBUS_MASTER and bool(port.device.program.master_helper)
