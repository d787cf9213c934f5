"""`aggcast.pool`: read a fabric, plan its map, compare it with the others, and write it out."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel

from aggcast.pools.addresses import parse_range
from aggcast.pools.configuration import check_platform, configurations, save_configurations
from aggcast.pools.device_output import is_log, read_device_output
from aggcast.pools.fabric import Fabric, in_natural_order, some_of
from aggcast.pools.flooding import MapFlooding, measure_flooding, underlay_groups
from aggcast.pools.mapping import PoolMapper, PoolSize, Steps, modulo_map, outside
from aggcast.pools.segment_table import read_segment_table
from aggcast.scenario import notify
from topologies.errors import InputError
from topologies.groups import Group, Workload, format_address, mask_of
from topologies.model import Router, Topology
from topologies.saving import save_text
from topologies.workload_files import write_workload


class PoolPlan(BaseModel, frozen=True):
    """A map of segments onto groups, beside today's map and the modulo map."""

    flooding: float
    """Leaves that receive a flooded packet over those that have its segment, weighted by rate."""
    current_flooding: float | None
    """Of the segments that have a group today; None if none has."""
    modulo_flooding: float
    moves: int
    """Segments that have a group today and get another."""
    placed: int
    """Segments that get their first group."""
    segments: int
    leaves: int
    pool_size: int
    map: dict[int, str]
    """Each VNI's group."""
    planned: MapFlooding
    current: MapFlooding | None
    modulo: MapFlooding
    disagreements: dict[int, dict[str, list[str]]]
    """The VNIs that are on several groups today, with the leaves on each."""
    config: dict[str, str] | None
    """Each leaf's configuration lines, if they were asked for."""
    curve: list[PoolSize] | None
    """Flooding against the pool's size, if a plot was asked for."""


def pool(
    segments: str | Path,
    range: str,
    *,
    max_moves: int | None = None,
    output: str | Path | None = None,
    config: str | None = None,
    config_dir: str | Path | None = None,
    workload: str | Path | None = None,
    plot: str | Path | None = None,
    progress: Steps = lambda doing, done, steps: None,
) -> PoolPlan:
    """Map the segments of a table, or of a folder of saved output, onto the groups in `range`."""
    addresses, source = parse_range(range), Path(segments)
    if max_moves is not None and max_moves < 0:
        raise InputError(f"--max-moves must be 0 or more, not {max_moves}")
    if config is not None:
        check_platform(config)
    elif config_dir:
        raise InputError("--config-dir needs --config nxos, iosxe or linux")
    _check_outputs(source, [Path(file) for file in (output, workload, plot) if file], config_dir)
    if plot:
        from aggcast.plots import check_plot_path

        check_plot_path(Path(plot))
    progress("Reading the segments", 0, 1)
    fabric = (read_device_output if source.is_dir() else read_segment_table)(source, notify)
    mapper = PoolMapper(fabric, progress)
    groups = mapper.plan(addresses, max_moves)
    _notify_of_limits(fabric, groups, addresses, config)
    plan = _compared(
        fabric,
        groups,
        addresses,
        configurations(fabric, groups, config) if config else None,
        mapper.curve(len(addresses)) if plot else None,
    )
    if output:
        rows = (f"{vni},{group}\n" for vni, group in plan.map.items())
        save_text(Path(output), "".join(["vni,group\n", *rows]))
    if config and config_dir and plan.config:
        save_configurations(plan.config, config, Path(config_dir))
    if workload:
        _write_underlay(fabric, groups, Path(workload))
    if plot:
        from aggcast.pools.plot import plot_pool

        plot_pool(plan, Path(plot))
    return plan


def _check_outputs(source: Path, files: Sequence[Path], folder: str | Path | None) -> None:
    """The search may take a minute, so say first what could not be written."""
    taken = {source.resolve()}
    for path in [*files, *([Path(folder)] if folder else [])]:
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: it is the input, or another output")
        taken.add(path.resolve())
    if folder and Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"cannot write to {folder}: it is a file, and --config-dir takes a folder")
    for path in files:
        if path.parent.resolve() == source.resolve() and is_log(path):
            raise InputError(f"cannot write {path}: it would be read as a leaf's saved output")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")


def _notify_of_limits(
    fabric: Fabric, groups: Sequence[int], addresses: range, platform: str | None
) -> None:
    if left := outside(fabric, groups, addresses):
        notify(f"--max-moves leaves these VNIs on groups outside the range: {some_of(left)}")
    elif moved := outside(fabric, [segment.group for segment in fabric.segments], addresses):
        notify(f"these VNIs have to move, as their groups are outside the range: {some_of(moved)}")
    if kept := [format_address(group) for group in sorted(fabric.reserved) if group in addresses]:
        notify(f"no segment is put on these groups, since routed VNIs use them: {some_of(kept)}")
    others = [leaf for leaf in fabric.leaves if fabric.platforms.get(leaf, platform) != platform]
    if platform and others:
        notify(f"the lines are for {platform}, which these leaves do not run: {some_of(others)}")


def _compared(
    fabric: Fabric,
    groups: Sequence[int],
    addresses: range,
    config: dict[str, str] | None,
    curve: list[PoolSize] | None,
) -> PoolPlan:
    today = [segment.group for segment in fabric.segments]
    planned = measure_flooding(fabric, groups)
    current = measure_flooding(fabric, today) if any(today) else None
    modulo = measure_flooding(fabric, modulo_map(fabric, addresses))
    return PoolPlan(
        flooding=planned.flooding,
        current_flooding=current.flooding if current else None,
        modulo_flooding=modulo.flooding,
        moves=sum(old not in (None, new) for old, new in zip(today, groups, strict=True)),
        placed=today.count(None),
        segments=len(fabric.segments),
        leaves=len(fabric.leaves),
        pool_size=len(addresses),
        map={s.vni: format_address(g) for s, g in zip(fabric.segments, groups, strict=True)},
        planned=planned,
        current=current,
        modulo=modulo,
        disagreements={
            segment.vni: {
                format_address(g): in_natural_order(on) for g, on in segment.groups.items()
            }
            for segment in fabric.segments
            if len(segment.groups) > 1
        },
        config=config,
        curve=curve,
    )


def _write_underlay(fabric: Fabric, groups: Sequence[int], path: Path) -> None:
    """Every leaf of a group receives it, and sends an equal share of its flooded traffic."""
    underlay = [
        Group(address, tuple(sorted(leaves)), mask_of(leaves), rate / len(leaves))
        for address, (leaves, rate) in underlay_groups(fabric, groups).items()
    ]
    names = Topology("fabric", tuple(map(Router, fabric.leaves)), links=())
    write_workload(Workload(underlay), names, path)
