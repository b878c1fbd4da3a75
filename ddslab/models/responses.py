"""The response of a meander on any of the three models."""

from typing import Literal

from ddslab.base.arrays import Floats
from ddslab.base.progress import Progress, silent
from ddslab.models.closed_form import closed_form_s
from ddslab.models.lines import lines_s
from ddslab.models.openems.model import openems_response
from ddslab.response.response import Response, make_network
from ddslab.structure.meander import Meander

ModelName = Literal["closed-form", "lines", "openems"]


def model_response(
    meander: Meander, frequency: Floats, model: ModelName, progress: Progress = silent, fineness: float = 1.0
) -> Response:
    """Between 50 ohm ports at the meander's own planes. `fineness` scales openEMS's mesh."""
    if model == "openems":
        return openems_response(meander, frequency, progress, fineness=fineness)
    s = (lines_s if model == "lines" else closed_form_s)(meander, frequency)
    return Response(make_network(frequency, s), model, "device")
