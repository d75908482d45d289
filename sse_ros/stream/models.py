"""The readers and the judge of a config's model: a vehicle, or a linear one."""

from sse_ros.config.config import Config, Source
from sse_ros.messages.schema import Describe
from sse_ros.stream.judge import Judge
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.stream.vehicle.roles import vehicle_readers
from sse_ros.stream.vehicle.spoofing_flag import FlagReader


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
