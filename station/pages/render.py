"""Fill a template, and draw plots as SVG to go inside it."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f5fa8", "#c4501b", "#555555"
DASHES = ("-", "--", ":")


def render(template: str, **values: object) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("station.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )

    return pages.get_template(template).render(values)


def plot(draw: Callable[[Axes], object], size: tuple[float, float] = (3.6, 2.3)) -> Markup:
    import matplotlib
    from matplotlib.figure import Figure

    file = io.StringIO()
    # Users' names stay text: `$` starts no formula.
    style = {
        "text.parse_math": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "",
        "font.size": 8,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure = Figure(size, layout="constrained")
        draw(figure.subplots())
        figure.savefig(
            file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = file.getvalue()
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))
