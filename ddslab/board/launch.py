"""The launch: a coplanar line on the top layer, a via down to the inner layer, and a stripline feed.

Every opening is a rectangle, so the solver's mesh holds the very outline that is drawn.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import shapely
from scipy.optimize import brentq
from shapely import affinity

from ddslab.board.fence import EDGE_MARGIN, fence_distance, fence_pitch
from ddslab.board.rules import Rules
from ddslab.structure.cross_section import SYSTEM_IMPEDANCE, line_constants
from ddslab.structure.geometry import Geometry, Outer, Port, Via
from ddslab.structure.specification import Specification
from ddslab.structure.stack import Layer, Stack

Kind = Literal["edge", "probe"]
ViaKind = Literal["through", "blind"]

GRID = 5e-6
"""Dimensions that ddslab chooses are multiples of this."""

_PLATING = 25e-6
_PROBE_PITCH = 0.5e-3
_PROBE_SETBACK = 2e-3  # From the edge of the board.
_PROBE_REACH = 0.8  # Of its pitch: where the grounds begin.
_PULLBACK = 0.25e-3  # Of copper, from edges that carry no connector.
_DRILL_STEP = 0.05e-3


@dataclass(frozen=True)
class Launch:
    """In metres."""

    kind: Kind
    via: ViaKind
    width: float
    """Of the coplanar strip."""
    gap: float
    length: float
    """Of the coplanar line, from the connector's plane to the clearance."""
    drill: float
    pad: float
    """The side of the square pads on the signal via."""
    clearance: float
    """From the pad to the ground, on the top layer and, for a through via, the bottom one."""
    ground_drill: float
    ground_margin: float
    """Of copper, between the widest opening and the ground vias."""
    ground_pitch: float
    feed: float
    """From the centre of the signal via to the device's plane."""
    outer_copper: float
    """Its finished thickness."""
    connector_width: float
    """Of the bare ground that the connector or probe needs."""

    @property
    def opening(self) -> float:
        """From the centre of the signal via to the ground."""
        return self.pad / 2 + self.clearance

    @property
    def ground_offset(self) -> float:
        """From the centre line to each row of ground vias."""
        return max(self.opening, self.width / 2 + self.gap) + self.ground_margin + self.ground_drill / 2

    @property
    def overhang(self) -> float:
        """How far the launch's last via or opening lies beyond the signal via."""
        return max(1.5 * self.ground_pitch + self.ground_drill / 2, self.opening)

    @property
    def total_length(self) -> float:
        """From the connector's plane to the device's."""
        return self.length + self.opening + self.feed

    @property
    def board_length(self) -> float:
        """From the edge of the board to the device's plane."""
        return self.total_length + _PROBE_SETBACK * (self.kind == "probe")

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


DIMENSIONS = tuple(field.name for field in fields(Launch) if field.type is float)


@lru_cache(maxsize=256)
def coplanar_impedance(stack: Stack, width: float, gap: float, thickness: float) -> float:
    """Of a coplanar line on top of the stack, over its lower ground."""
    size = width + 2 * gap
    air = (Layer(thickness, 1.0, 1.0, 0.0), Layer(6 * size, 1.0, 1.0, 0.0))
    opened = replace(stack, layers=stack.layers + air, copper_layer=len(stack.layers), conductivity=math.inf)
    ground = 2 * size
    left = np.array([-size / 2 - ground, -width / 2, size / 2])
    constants = line_constants(opened, left, np.array([ground, width, ground]))
    return 1 / math.sqrt(np.linalg.inv(constants.inductance)[1, 1] * constants.capacitance[1, 1])


def on_grid(size: float, least: float = GRID) -> float:
    """The nearest multiple of `GRID` that is at least `least`."""
    return round(max(round(size / GRID), math.ceil(least / GRID - 1e-6)) * GRID, 9)


def scaled_launch(
    specification: Specification, rules: Rules, kind: Kind, via: ViaKind, given: Mapping[str, float]
) -> Launch:
    """A launch by rule of thumb, with a 50 ohm coplanar line. `given` fixes dimensions, or a probe's pitch."""
    stack, sizes = specification.stack, dict(given)
    pitch = sizes.pop("pitch", _PROBE_PITCH)

    def choose(name: str, size: float) -> float:
        return sizes.setdefault(name, on_grid(size, size))

    def stock_drill(blind: bool) -> float:
        return math.ceil(rules.least_drill(stack, blind) / _DRILL_STEP - 1e-6) * _DRILL_STEP

    thickness = choose("outer_copper", on_grid(stack.copper + _PLATING))
    sizes["width"], sizes["gap"] = _coplanar_line(stack, rules, kind, pitch, thickness, given)
    choose("length", 3e-3 if kind == "edge" else 0.6e-3)
    choose("connector_width", 11e-3 if kind == "edge" else max(4e-3, 4 * pitch))
    pad = choose("pad", choose("drill", stock_drill(via == "blind")) + 2 * rules.annular_ring)
    # The higher the permittivity, the more of the pads' capacitance the opening has to make up for.
    clearance = choose("clearance", max(rules.space, 0.1 * pad * stack.laminate.permittivity))
    ground_drill = choose("ground_drill", stock_drill(blind=False))
    choose("ground_margin", rules.annular_ring)
    closest = ground_drill + rules.hole_to_hole
    dense = min(0.75 * stack.height, fence_pitch(stack, specification.target.band[1], closest))
    overhang = max(1.5 * choose("ground_pitch", max(closest, dense)) + ground_drill / 2, pad / 2 + clearance)
    choose("feed", overhang + fence_distance(stack, specification.layout.link_width))
    return Launch(kind, via, **sizes)


def _coplanar_line(
    stack: Stack, rules: Rules, kind: Kind, pitch: float, thickness: float, given: Mapping[str, float]
) -> tuple[float, float]:
    def matched(line: Callable[[float], tuple[float, float]], low: float, high: float) -> tuple[float, float]:
        def excess(size: float) -> float:
            return coplanar_impedance(stack, *line(size), thickness) - SYSTEM_IMPEDANCE

        if high > low and excess(low) * excess(high) < 0:
            return line(on_grid(brentq(excess, low, high, xtol=GRID / 10), low))
        return line(on_grid(min(low, max(low, high), key=lambda size: abs(excess(size))), low))

    if "width" in given and "gap" in given:
        return given["width"], given["gap"]
    if "width" in given:
        return matched(lambda gap: (given["width"], gap), rules.space, stack.height)
    if kind == "probe" and "gap" not in given:
        reach = max(_PROBE_REACH * pitch, rules.space + rules.width / 2)
        return matched(
            lambda gap: (on_grid(2 * (reach - gap), rules.width), gap), rules.space, reach - rules.width / 2
        )
    gap = given.get("gap", on_grid(min(stack.height / 5, 0.3e-3), rules.space))
    return matched(lambda width: (width, gap), rules.width, 5 * stack.height)


def with_launches(device: Geometry, launch: Launch, low: float, high: float) -> Geometry:
    """A board from y = `low` to `high`, with a launch that ends on each of the device's planes."""
    inner, top_cuts, bottom_cuts, vias, ports = [device.inner], [], [], [], []
    for port in device.ports:
        placing = (port.direction, 0, 0, 1, port.x, port.y)
        feed, top_cut, bottom_cut = (
            affinity.affine_transform(shape, placing) for shape in _shapes(launch, port.width)
        )
        inner.append(feed)
        top_cuts.append(top_cut)
        bottom_cuts.append(bottom_cut)
        vias += [replace(via, x=port.x + port.direction * via.x, y=port.y + via.y) for via in _vias(launch)]
        ports.append(replace(port, x=port.x - port.direction * launch.total_length, width=launch.width))

    ends = [port.x - port.direction * launch.board_length for port in device.ports]
    left, right = ends[0], ends[1] if len(ends) > 1 else device.inner.bounds[2]
    inset = _PULLBACK * (launch.kind == "probe")
    ground = shapely.box(left + inset, low + _PULLBACK, right - inset, high - _PULLBACK)
    top, bottom = (_merged([ground]) - _merged(cuts) for cuts in (top_cuts, bottom_cuts))
    outline = shapely.box(left, low, right, high)
    outer = Outer(outline, _merged([top]), _merged([bottom]), launch.outer_copper, tuple(ports), launch.gap)
    return Geometry(_merged(inner), device.ports, tuple(vias), outer)


def launch_geometry(launch: Launch, link_width: float) -> Geometry:
    """One launch, from its connector to the device's plane at x = 0, on a board that ends there."""
    reach = launch.ground_offset + launch.ground_drill / 2 + EDGE_MARGIN
    stub = shapely.box(-launch.feed / 2, 0, 0, link_width)
    device = Geometry(stub, (Port(0.0, link_width / 2, link_width, 1),))
    return with_launches(device, launch, link_width / 2 - reach, link_width / 2 + reach)


def _merged(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    # On a picometre grid, edges that meet but for rounding do meet.
    return shapely.set_precision(shapely.union_all(shapes, grid_size=1e-12), 0).simplify(1e-12)


def _strip(start: float, stop: float, width: float) -> shapely.Polygon:
    return shapely.box(start, -width / 2, stop, width / 2)


def _shapes(launch: Launch, link_width: float) -> tuple[shapely.Geometry, ...]:
    """The inner copper, and what is etched from the top and the bottom. The device's plane is at x = 0."""
    via, start = -launch.feed, -launch.total_length
    pad = _strip(via - launch.pad / 2, via + launch.pad / 2, launch.pad)
    opening = _strip(via - launch.opening, via + launch.opening, 2 * launch.opening)
    stop = via - launch.opening
    # An edge connector's strip runs to the edge; a probe's ends in a gap.
    slot = _strip(start - launch.gap, stop + launch.gap, launch.width + 2 * launch.gap)
    signal = [_strip(start, stop, launch.width), _strip(stop, via, min(launch.width, launch.pad)), pad]
    top_cut = _merged([slot, opening]) - _merged(signal)
    bottom_cut = opening - pad if launch.via == "through" else shapely.Polygon()
    return _merged([pad, _strip(via, 0, link_width)]), top_cut, bottom_cut


def _vias(launch: Launch) -> list[Via]:
    room = launch.board_length - launch.feed - launch.ground_drill / 2 - EDGE_MARGIN / 2
    room = min(room, launch.length + launch.opening + launch.ground_pitch / 2)
    steps = np.arange(-math.floor(room / launch.ground_pitch + 0.5), 2) + 0.5
    grounds = [
        Via(float(step * launch.ground_pitch - launch.feed), side * launch.ground_offset, launch.ground_drill)
        for step in steps
        for side in (-1, 1)
    ]
    return [Via(-launch.feed, 0.0, launch.drill, is_signal=True, is_blind=launch.via == "blind"), *grounds]
