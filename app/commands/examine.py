"""`nearest info` and `nearest verify`."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.filesize import decimal

from app.commands.terminal import complain, remark, say
from oracle import Info, Oracle, SpeedsInfo
from oracle._for_app import compilation_notice

_NAME_WIDTH = 17  # Lines up the tables under one another.

OracleFile = Annotated[Path, typer.Argument(metavar="FILE", help="An oracle file.")]


def info(
    file: OracleFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, as /info does.")] = False,
) -> None:
    """Show a file's settings, counts and sizes, and what its build left out."""
    with compilation_notice(remark):
        facts = Oracle.open(file).info
    if as_json:
        print(json.dumps(asdict(facts), indent=2))
        return
    say(str(file))
    print_rows(
        {
            "version": f"{facts.version} (format {facts.format_version})",
            "source": facts.source,
            "built": facts.built_at,
            "updated": facts.speeds.updated_at,
            "bbox": ",".join(f"{degrees:.5f}" for degrees in facts.bbox),
            "credit": facts.attribution,
        }
    )
    print_summary(facts)
    say("Sections")
    largest_first = sorted(facts.section_bytes.items(), key=lambda section: -section[1])
    print_rows({name: decimal(size) for name, size in largest_first})


def verify(
    file: OracleFile,
    samples: Annotated[int, typer.Option(min=1, help="How many samples to draw.")] = 50,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other samples.")] = 0,
) -> None:
    """Check a file's checksum, then compare sampled answers with plain Dijkstra."""
    with compilation_notice(remark):
        oracle = Oracle.open(file)
        say(f"The checksum matches: {oracle.info.version}")
        found = oracle.verify(samples=samples, seed=seed)
    say(f"Compared {found.answers_checked:,} answers and {found.routes_checked:,} routes")
    say(
        f"Answer / true cost: mean {found.mean_stretch:.4f}, worst {found.max_stretch:.4f}, "
        f"allowed {1 + oracle.info.epsilon:.4f}"
    )
    for failure in found.failures:
        remark(failure)
    if found.failures:
        complain(f"{file} failed {len(found.failures):,} of the checks")
        raise typer.Exit(1)
    say("OK")


def print_summary(facts: Info) -> None:
    settings = f"{facts.profile}, {facts.metric}, {facts.method}, epsilon {facts.epsilon:g}"
    sizes = [name.replace("_", f" {size:g} ") for name, size in facts.vehicle.items()]
    print_rows(
        {
            "settings": settings,
            **({"vehicle": ", ".join(sizes)} if sizes else {}),
            **{name.replace("_", " "): f"{count:,}" for name, count in facts.counts.items()},
            "connections": f"{facts.connections_per_vertex:.1f} per vertex and direction",
            "size": decimal(facts.file_bytes),
        }
    )
    print_rows(describe_speeds(facts.speeds))
    print_counts("Left out", {reason: count for reason, count in facts.left_out.items() if count})
    for warning in facts.warnings + facts.speeds.warnings:
        say(f"Warning: {warning}")


def describe_speeds(speeds: SpeedsInfo) -> dict[str, str]:
    rows = {"speeds": ", then ".join(filter(None, ["the map's own", speeds.model, *speeds.feeds]))}
    if not (speeds.model or speeds.feeds):
        rows["speeds"] += ", for free-flowing roads"
    if speeds.at:
        rows["at"] = speeds.at
        applied, not_judged = speeds.conditions_applied, speeds.conditions_not_judged
        rows["timed rules"] = f"{applied:,} apply, {not_judged:,} cannot be judged"
    if speeds.feeds:
        rows["rows"] = f"{speeds.rows_applied:,} applied, {speeds.rows_skipped:,} skipped"
    if speeds.closed_ways:
        rows["closed ways"] = f"{speeds.closed_ways:,}"
    return rows


def print_counts(title: str, counts: Mapping[str, int]) -> None:
    if counts:
        say(title)
        width = len(f"{max(counts.values()):,}")
        for reason, count in counts.items():
            say(f"  {count:>{width},}  {reason}")


def print_rows(rows: Mapping[str, str]) -> None:
    width = max(map(len, rows), default=0)
    for name, value in rows.items():
        say(f"  {name:<{max(width, _NAME_WIDTH)}}  {value}")
