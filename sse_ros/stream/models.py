"""The readers and the judge of a config's model: a vehicle, or a linear one."""

from sse_ros.config.config import Config
from sse_ros.messages.schema import Describe
from sse_ros.stream.judge import Judge
from sse_ros.stream.linear.judge import LinearJudge
from sse_ros.stream.reader import Reader
from sse_ros.stream.vehicle.judge import VehicleJudge
from sse_ros.stream.vehicle.roles import vehicle_readers


def make_readers(config: Config, describe: Describe) -> list[Reader]:
    """One for each of the config's sources."""
    if config.vehicle:
        return vehicle_readers(config, config.vehicle, describe)
    return [Reader(config, source, describe) for source in config.sources]


def make_judge(config: Config, readers: list[Reader]) -> Judge:
    if config.vehicle:
        return VehicleJudge(config, config.vehicle, readers)
    return LinearJudge(config, readers)
