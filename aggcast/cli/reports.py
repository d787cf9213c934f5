"""Reports for people: one at length, or several side by side."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from aggcast.cli.output import (
    figure,
    heading,
    print_figures,
    print_glossary,
    print_meanings,
    print_note,
    print_table,
)
from aggcast.cli.terms import DROP_REASONS, LOSS_MEANINGS, MEANINGS

if TYPE_CHECKING:
    from aggcast import Report
    from manager.live.delivery import Delivery

_SIDE_BY_SIDE = (
    *("trees", "entries", "core_entries", "max_entries", "branches", "max_fanout", "header_bytes"),
    *("traffic_overhead", "wasted_traffic", "max_link_bits_per_second", "max_link_utilisation"),
    *("degraded_groups", "rejected_joins", "unserved_members"),
    *("delivered", "lost", "duplicates", "delay_p50_seconds", "delay_p99_seconds"),
    *("throughput_bits_per_second", "overloaded"),
)
_NEED_BANDWIDTH = (
    *("most_utilised_link", "max_link_utilisation", "native_max_link_utilisation"),
    *("overloaded_links", "overloaded_link_names"),
)
_ONLY_IF_ANY = (
    *("header_bytes", "rejected_joins", "overloaded_link_names"),
    *("skipped", "losses", "unexplained_losses", "discards"),
)
_JSON_ONLY = ("drops", "caveats")
"""People get the first split into losses and discards, and the second as notes."""
_BELOW_LOST = ("losses", "unexplained_losses", "discards")
_MOST_COLUMNS = 6
_MOST_NAMED = 3


def print_report(report: "Report | Delivery") -> None:
    """A line for each figure that tells something, and then what the terms mean."""
    figures = dict(report)
    idle = {*_JSON_ONLY, *(key for key in _ONLY_IF_ANY if not figures.get(key))}
    if report.max_link_utilisation is None:
        idle.update(_NEED_BANDWIDTH)
    if figures.get("core_entries") == figures.get("entries"):
        idle.add("core_entries")
    keys = [key for key in figures if key not in _BELOW_LOST]
    if "lost" in keys:
        keys[keys.index("lost") + 1 : keys.index("lost") + 1] = _BELOW_LOST
    shown = {key: figures[key] for key in keys if key not in idle}
    print_figures(shown)
    meanings = MEANINGS | (LOSS_MEANINGS if figures.get("lost") else {})
    reasons = [*figures.get("losses", ()), *figures.get("discards", ())]
    print_glossary(
        {heading(key): meanings[key] for key in shown if key in meanings}
        | {reason: DROP_REASONS[reason] for reason in reasons if reason in DROP_REASONS}
    )


def print_side_by_side(reports: Sequence["Report"], names: Sequence[str], title: str = "") -> None:
    """A column for each report, or a row for each if they are many."""
    keys = telling(reports, [key for key in _SIDE_BY_SIDE if key in dict(reports[0])])
    table: list[Sequence[Any]] = [
        ["", *names],
        *([heading(key), *(figure(key, getattr(r, key)) for r in reports)] for key in keys),
    ]
    if len(names) > _MOST_COLUMNS:
        table = list(zip(*table, strict=True))
    print_table(table[0], table[1:], title)
    print_meanings(keys)
    print_link_notes(reports, names)


def telling(reports: Sequence["Report"], keys: Iterable[str]) -> list[str]:
    """The keys, without those that would tell nothing about these reports."""
    idle = set() if _has_bandwidth(reports) else set(_NEED_BANDWIDTH)
    if all(report.entries == report.core_entries for report in reports):
        idle.add("core_entries")
    if not any(report.header_bytes for report in reports):
        idle.add("header_bytes")
    if not any(report.rejected_joins for report in reports):
        idle.add("rejected_joins")
    return [key for key in keys if key not in idle]


def print_link_notes(reports: Sequence["Report"], names: Sequence[str]) -> None:
    """The busiest link under native multicast, and the links that each report overloads."""
    native = max(reports, key=lambda report: report.native_max_link_bits_per_second)
    load = figure("rate", native.native_max_link_bits_per_second)
    note = f"With shortest-path trees and unbounded tables, the busiest link carries {load}"
    if (share := native.native_max_link_utilisation) is not None:
        note += f", and the highest utilisation is {share:.1%}"
    print()
    print_note(f"{note}.")
    for report, name in zip(reports, names, strict=True):
        if report.overloaded_links:
            print_note(f"{' '.join(name.split())} overloads {overloaded_links(report)}.", "  ")


def overloaded_links(report: "Report") -> str:
    named = report.overloaded_link_names[:_MOST_NAMED]
    more = report.overloaded_links - len(named)
    return "; ".join(named) + (f" and {more:,} more" if more else "")


def _has_bandwidth(reports: Sequence["Report"]) -> bool:
    return any(report.max_link_utilisation is not None for report in reports)
