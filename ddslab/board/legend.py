"""Text as polygons, for the legend."""

from functools import lru_cache, reduce
from pathlib import Path

import matplotlib
import numpy as np
import shapely
from matplotlib.font_manager import FontProperties, get_font
from matplotlib.path import Path as Curve
from matplotlib.textpath import TextToPath
from shapely import affinity

LETTER_HEIGHT = 0.9e-3
"""Of a capital. The strokes are then about 0.2 mm wide, which any shop prints."""

_FONT = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans-Bold.ttf"
_CAPITAL = 0.729 * TextToPath.FONT_SCALE
_MOST_LETTERS = 80


def lettering(text: str, x: float, y: float, room: float) -> shapely.Geometry:
    """One line with its base line's left end at (x, y), cut short if it is longer than `room`."""
    known = get_font(_FONT).get_charmap()
    text = "".join(c if ord(c) in known and c.isprintable() else "?" for c in text[:_MOST_LETTERS])
    shape = _outline(text)
    while not shape.is_empty and shape.bounds[2] > room:
        text = text[: min(len(text) - 1, int(len(text) * room / shape.bounds[2]))]
        shape = _outline(text)
    return affinity.translate(shape, x, y)


@lru_cache(maxsize=256)
def _outline(text: str) -> shapely.Geometry:
    if not text.strip():
        return shapely.Polygon()
    vertices, codes = TextToPath().get_text_path(FontProperties(fname=_FONT), text, ismath=False)
    loops = Curve(vertices, codes).to_polygons() if np.size(vertices) else []
    filled = (shapely.Polygon(loop).buffer(0) for loop in loops if np.size(loop) > 6)
    shape = reduce(shapely.symmetric_difference, filled, shapely.Polygon()).simplify(1.0)
    return affinity.scale(shape, LETTER_HEIGHT / _CAPITAL, LETTER_HEIGHT / _CAPITAL, origin=(0, 0))
