"""Runs scored against today's specification, and which of them decides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddslab.base.arrays import Complexes, Floats
from ddslab.base.units import format_frequency
from ddslab.campaign.curves import Coarse, Sampling
from ddslab.campaign.state import Design, Run
from ddslab.response.delay import Delay, group_delay
from ddslab.response.impedance import at_system_impedance
from ddslab.response.response import Response
from ddslab.structure.specification import Specification, Target

_ROUNDING = 1e-6  # A file's frequencies are rounded.
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    run: Run
    design: Design
    response: Response
    """Between 50 ohm ports."""
    delay: Delay
    target: Target
    """The specification's; for the largest swing, scaled to what this run follows best."""
    error: float | None
    """Over as much of the band as the run covers; None if that is next to nothing."""
    return_loss: float | None
    """The least in the band, in dB."""
    merit: float
    """For ranking: error and mismatch together, in tolerances."""
    objections: tuple[str, ...]
    """Why it cannot prove that the specification is met, though it can teach."""

    @property
    def within_limits(self) -> bool:
        wanted = self.target.return_loss
        matched = wanted is None or (self.return_loss is not None and self.return_loss >= wanted)
        return self.error is not None and self.error <= self.target.tolerance and matched

    @property
    def met(self) -> bool:
        return self.within_limits and not self.objections

    def curve(self, sampling: Sampling, coarse: Coarse) -> Complexes:
        """Where the run has nothing, the coarse model stands in, continued without a step."""
        frequency, points = self.response.frequency, len(sampling.frequency)
        curve = sampling.curve(frequency, self.delay.delay, self.response.s)
        covered = _covered(frequency, sampling.frequency)
        unknown = [~covered[::2] | (name in self.response.not_measured) for name in ("S11", "S22")]
        if covered.all() and not np.any(unknown):
            return curve
        model = sampling.coarse_curve(coarse, self.design.meander)
        residual = (curve - model)[:points].real
        delay = model[:points] + np.interp(sampling.frequency, sampling.frequency[covered], residual[covered])
        return np.concatenate([delay, np.where(np.concatenate(unknown), model[points:], curve[points:])])


def _covered(sweep: Floats, frequency: Floats) -> np.ndarray:
    return (frequency >= sweep[0] * (1 - _ROUNDING)) & (frequency <= sweep[-1] * (1 + _ROUNDING))


def score(run: Run, design: Design, response: Response, specification: Specification) -> Evidence:
    response, target = at_system_impedance(response), specification.target
    frequency, grid = response.frequency, target.grid()
    covered = grid[_covered(frequency, grid)]
    objections = [f"it breaks {key}" for key in specification.layout.broken_by(design.meander)]
    if not design.meander.stack.same_as(specification.stack):
        objections.append("it was made on another stack")
    if len(covered) < len(grid):
        objections.append(
            f"it covers only {format_frequency(frequency[0])} to {format_frequency(frequency[-1])}"
        )
    if len(covered) < _FEWEST_POINTS:
        return Evidence(
            run, design, response, group_delay(response), target, None, None, np.inf, tuple(objections)
        )

    band = (max(covered[0], frequency[0]), min(covered[-1], frequency[-1]))
    delay = group_delay(response, band=band)
    sampling = Sampling(target, covered, covered)
    curve, goal = sampling.curve(frequency, delay.delay, response.s), sampling.goal()
    target = target.scaled(goal.scale(curve))
    ports = [port for port, name in enumerate(("S11", "S22")) if name not in response.not_measured]
    reflections = np.abs(response.s[_covered(np.array(band), frequency)][:, ports, ports])
    worst = max(reflections.max(initial=0), np.abs(goal.split(curve)[1]).max(), 1e-15)
    return_loss = float(-20 * np.log10(worst)) if ports else None
    error = replace(target, band=band).error(frequency, delay.delay)
    return Evidence(
        run, design, response, delay, target, error, return_loss, goal.merit(curve), tuple(objections)
    )


def strongest(evidence: Sequence[Evidence], goal_since: int) -> list[Evidence]:
    """The runs of the strongest source that bear on today's specification."""
    scored = [each for each in evidence if each.error is not None]
    bearing = [each for each in scored if not each.objections or each.run.sequence > goal_since] or scored
    top = max((each.run.strength for each in bearing), default=0)
    return [each for each in bearing if each.run.strength == top]


def best_of(evidence: Sequence[Evidence]) -> Evidence | None:
    """The run that speaks for the best design. Of several runs of one design, the latest speaks."""
    latest = {each.design.number: each for each in evidence}
    return min(
        latest.values(), key=lambda each: (not each.met, bool(each.objections), each.merit), default=None
    )
