"""The readers and the judge of a config's model: a vehicle, or a linear one."""

from typing import Protocol

from sse_ros.config.config import Config, Source
from sse_ros.messages.schema import Describe
from sse_ros.stream.estimate import Estimate
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.reader import Reader
from sse_ros.stream.tracks import Track
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.stream.vehicle.roles import vehicle_readers
from sse_ros.stream.vehicle.spoofing_flag import FlagReader


class Judge(Protocol):
    """What the estimator asks of a model."""

    span: int  # how far back from an estimate a message still counts

    def start(self) -> list[Track]:
        """Forget the past. Returns an empty track for each source, for the estimator to fill."""

    def restart(self, clock_step: int) -> list[Track]:
        """As `start`, but keep what outlasts a gap. The clock has been set by `clock_step`."""

    def estimate(self, point: int, heard_from: float) -> Estimate:
        """At a grid point later than the last. `heard_from` is when the first message came."""

    def clears(self, estimate: Estimate, sensor: int, stamp: int, values: list[float]) -> bool:
        """Whether one message of a sensor that the newest estimate calls ok may pass the gate."""

    def accept(self) -> list[int]:
        """Drop what is held against sensors from the past, and say against which."""

    def retune(self, config: Config) -> None: ...

    def shortfall(self) -> str:
        """A warning where the config promises more than it can keep, or ''."""


def make_readers(config: Config, describe: Describe) -> list[Reader]:
    """One for each of the config's sources."""
    if config.vehicle:
        flags = [FlagReader(config, flag, describe) for flag in config.spoofing_flags]
        return [*vehicle_readers(config, config.vehicle, describe), *flags]
    return [_linear_reader(config, source, describe) for source in config.sources]


def _linear_reader(config: Config, source: Source, describe: Describe) -> Reader:
    reader = Reader(config, source, describe)
    ends = [path.rpartition('.')[2] for path in source.fields] if config.datum else []
    reader.from_datum = [
        index
        for index, end in enumerate(ends)
        if end in ('east', 'north') and source.scale[index] == 1
    ]
    return reader


def make_judge(config: Config, readers: list[Reader], describe: Describe) -> Judge:
    if config.vehicle:
        return VehicleJudge(config, config.vehicle, readers, describe)
    return LinearJudge(config, readers)
