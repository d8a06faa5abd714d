"""A scenario: a few requests with the replies that they must get, kept from a field fault as a check."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from harness.catalog.hardware import Mode
from harness.catalog.modbus_words import parse_request
from harness.testbed.endpoints import Endpoint
from harness.testbed.fields import Section, Text, Upper
from harness.testbed.loading import LoadedTestbed
from harness.testbed.problems import FileProblems, Problem
from harness.testbed.schema import FormatNumber
from harness.testbed.shaped import load_shaped, placed

ANY_REPLY, NORMAL_REPLY, SILENCE = "any reply", "normal reply", "silence"
MOST_STEPS = 10_000
FOLDER = "scenarios"
_MODBUS_EXPECTATION = re.compile(rf"{ANY_REPLY}|{NORMAL_REPLY}|{SILENCE}|exception 0[1-4]|-?\d{{1,5}}( -?\d{{1,5}})*")


class Step(Section):
    send: Text
    """A host link command, or a Modbus request as `hil send` takes it."""
    expect: Text = NORMAL_REPLY
    """normal reply, any reply, silence, `exception 02`, `E1`, or the values: `5 6`."""
    after_ms: float = Field(default=0, ge=0, le=3_600_000)
    """The pause after the step before it."""


class ScenarioFile(Section):
    format: FormatNumber
    title: Text = ""
    device: Text
    """`device` or `device/port`, as the testbed names it."""
    model: Upper | None = None
    """If given, a bench whose device is another model leaves the scenario out."""
    source: Text = ""
    steps: list[Step] = Field(min_length=1, max_length=MOST_STEPS)


@dataclass(frozen=True)
class Scenario:
    name: str
    port: Endpoint
    content: ScenarioFile

    @property
    def source(self) -> str:
        return self.content.source or f"scenario {self.name}"


def find_scenarios(loaded: LoadedTestbed, named: Sequence[Path] = ()) -> list[Scenario]:
    """Those in the folder beside the testbed may be for other benches. Those that are named must fit this one."""
    beside = loaded.path.parent / FOLDER
    files = dict.fromkeys(_files_in(beside) if beside.is_dir() else (), False)
    files |= dict.fromkeys((file for path in named for file in _files_in(path)), True)
    return [found for file, must_fit in files.items() if (found := load_scenario(file, loaded, must_fit=must_fit))]


def load_scenario(file: Path, loaded: LoadedTestbed, *, must_fit: bool = True) -> Scenario | None:
    content, document = load_shaped(file, ScenarioFile, "scenario")
    ports = (each for each in loaded.layout.endpoints if each.port.mode in (Mode.MODBUS_SLAVE, Mode.HOST_LINK))
    port = next((each for each in ports if content.device in (each.id, each.device_name)), None)
    if port and content.model in (None, port.model.name, port.device.model):
        problems = list(_step_problems(content, port))
        if not problems:
            return Scenario(file.stem, port, content)
    elif must_fit:
        wanted = f"{content.device}{f' of model {content.model}' * bool(content.model)}"
        problems = [Problem(("device",), f"{loaded.path} has no slave or host link port {wanted}; correct the name")]
    else:
        return None
    raise FileProblems(str(file), placed(problems, document))


def _files_in(path: Path) -> list[Path]:
    files = (file for file in path.iterdir() if file.suffix.lower() in (".yaml", ".yml")) if path.is_dir() else [path]
    return sorted(file.resolve() for file in files if not file.name.startswith("."))


def _step_problems(content: ScenarioFile, port: Endpoint) -> Iterator[Problem]:
    for at, step in enumerate(content.steps):
        try:
            if port.port.mode is Mode.MODBUS_SLAVE:
                parse_request(step.send, port.profile)
                if not _MODBUS_EXPECTATION.fullmatch(step.expect.lower()):
                    forms = f"{NORMAL_REPLY}, {ANY_REPLY}, {SILENCE}, exception 01 to 04, or the values"
                    yield Problem(("steps", at, "expect"), f"{step.expect} is no expectation; give {forms}")
            elif not (step.send.isascii() and step.send.isprintable() and step.send.strip()):
                raise ValueError("is not one line of ASCII; give one command")
        except ValueError as error:
            yield Problem(("steps", at, "send"), str(error))
