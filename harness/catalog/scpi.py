"""The commands of a family of SCPI power supplies."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    """Each command is a template: {channel} is its number, {value} a number or ON or OFF."""

    name: str
    select: str | None = "INST:NSEL {channel}"  # None where each command names its channel
    selected: str = "INST:NSEL?"
    set_volts: str = "VOLT {value}"
    get_volts: str = "VOLT?"
    set_amps: str = "CURR {value}"
    get_amps: str = "CURR?"
    set_output: str = "OUTP {value}"
    get_output: str = "OUTP?"
    measure_volts: str = "MEAS:VOLT?"
    first_output_bit: int | None = None  # where get_output answers with a status word in hex: the bit of channel 1
    channels: int = 64
    pause: float = 0.0  # seconds that it needs after each command
    serial_line_end: str = "\n"

    @property
    def measure_amps(self) -> str:
        return self.measure_volts.replace("VOLT", "CURR")
