"""What is known about an oracle file."""

from dataclasses import dataclass

from oracle._values import BoundingBox, MethodName, Metric, ProfileName


@dataclass(frozen=True)
class Info:
    """How a file was built and what it holds. `version` is its checksum."""

    version: str
    format_version: int
    source: str
    built_at: str
    method: MethodName
    profile: ProfileName
    metric: Metric
    epsilon: float
    bbox: BoundingBox
    counts: dict[str, int]
    connections_per_vertex: float
    file_bytes: int
    section_bytes: dict[str, int]
    left_out: dict[str, int]
    warnings: list[str]
    attribution: str
