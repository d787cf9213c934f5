"""Grafana's dashboard JSON, from a short description of the panels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

_DATASOURCE = {"type": "prometheus", "uid": "aggcast-prometheus"}
_SCHEMA_VERSION = 41
_GRID_WIDTH = 24
_HEIGHTS = {"stat": 4, "timeseries": 8, "bargauge": 8}
_LATEST = {"reduceOptions": {"calcs": ["lastNotNull"]}}
_OPTIONS: dict[str, dict[str, Any]] = {
    "stat": {**_LATEST, "colorMode": "value", "graphMode": "none"},
    "bargauge": {**_LATEST, "orientation": "horizontal", "displayMode": "basic"},
    "timeseries": {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": "multi", "sort": "desc"},
    },
}


@dataclass(frozen=True)
class Panel:
    """One graph or figure on a dashboard."""

    title: str
    description: str
    queries: Mapping[str, str]
    """Legend → PromQL."""
    unit: str = "short"
    kind: Literal["timeseries", "stat", "bargauge"] = "timeseries"
    red_from: float | None = None


Rows = Sequence[Sequence[Panel]]
"""The panels of a row share its width equally."""


def dashboard(uid: str, title: str, rows: Rows, variables: Mapping[str, str]) -> dict[str, Any]:
    """`variables` maps a label to the metric that its values are taken from."""
    panels: list[dict[str, Any]] = []
    top = 0
    for row in rows:
        width, height = _GRID_WIDTH // len(row), max(_HEIGHTS[panel.kind] for panel in row)
        for column, panel in enumerate(row):
            place = {"x": column * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **_panel(panel)})
        top += height
    return {
        "uid": uid,
        "title": title,
        "tags": ["aggcast"],
        "schemaVersion": _SCHEMA_VERSION,
        "refresh": "5s",
        "time": {"from": "now-10m", "to": "now"},
        "graphTooltip": 1,
        "links": [{"type": "dashboards", "title": "aggcast", "tags": ["aggcast"]}],
        "templating": {"list": [_variable(*variable) for variable in variables.items()]},
        "panels": panels,
    }


def _panel(panel: Panel) -> dict[str, Any]:
    over_time = panel.kind == "timeseries"
    defaults: dict[str, Any] = {"unit": panel.unit}
    if over_time:
        defaults["custom"] = {"axisSoftMin": 0, "fillOpacity": 8, "showPoints": "never"}
    else:
        steps: list[dict[str, Any]] = [{"value": None, "color": "green"}]
        steps += [] if panel.red_from is None else [{"value": panel.red_from, "color": "red"}]
        defaults["thresholds"] = {"mode": "absolute", "steps": steps}
    if panel.kind == "bargauge":
        defaults |= {"min": 0, "max": 1}
    return {
        "type": panel.kind,
        "title": panel.title,
        "description": panel.description,
        "datasource": _DATASOURCE,
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": _OPTIONS[panel.kind],
        "targets": [
            {
                "refId": chr(ord("A") + number),
                "expr": query,
                "legendFormat": legend,
                "range": over_time,
                "instant": not over_time,
            }
            for number, (legend, query) in enumerate(panel.queries.items())
        ],
    }


def _variable(label: str, metric: str) -> dict[str, Any]:
    return {
        "type": "query",
        "name": label,
        "datasource": _DATASOURCE,
        "query": f"label_values({metric}, {label})",
        "refresh": 2,  # whenever the time range changes
        "sort": 1,  # alphabetical
    }
