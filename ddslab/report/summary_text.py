"""A summary as text, in the user's units."""

from ddslab.base.text import text_table
from ddslab.base.units import format_frequency, format_quantity, in_unit
from ddslab.campaign.summary import RunSummary, Summary
from ddslab.response.response import SOURCE_LABELS
from ddslab.structure.meander import Meander
from ddslab.structure.specification import Specification


def summary_text(summary: Summary) -> str:
    parts = [verdict(summary)]
    if summary.runs:
        header = ("run", "design", "source", "error", "return loss", "board", "note")
        parts.append(
            text_table(header, [_run_row(number, each) for number, each in enumerate(summary.runs, 1)])
        )
    if summary.design:
        parts.append(dimensions_text(summary.specification, summary.design.meander))
    return "\n\n".join(filter(None, [*parts, summary.advice]))


def verdict(summary: Summary) -> str:
    specification, design = summary.specification, summary.design
    head = f"{specification.name}: {summary.status.replace('-', ' ')}."
    if design is None:
        return head
    count = len(design.meander.sections)
    head += f" Design {design.number} ({count} section{'s' * (count > 1)})"
    if summary.source is None or summary.error is None:
        return f"{head} has no response yet."
    target = specification.target
    head += f" has an error of {_picoseconds(summary.error)} (tolerance {_picoseconds(target.tolerance)})"
    if target.largest_swing and summary.swing:
        head += f" at a swing of {format_quantity(summary.swing, 'ns')}"
    if summary.return_loss is not None and summary.source != "closed-form":
        limit = f" (limit {target.return_loss:g} dB)" if target.return_loss else ""
        head += f" and {_decibels(summary.return_loss)} of return loss{limit}"
    return f"{head}: {SOURCE_LABELS[summary.source]}."


def dimensions_text(specification: Specification, meander: Meander) -> str:
    unit, length = specification.length_unit, specification.format_length
    header = ("section", *(f"{name} ({unit})" for name in ("width", "space", "length")), "f0", "coupling")
    electrical = zip(meander.sections, meander.quarter_wave_frequencies, meander.couplings, strict=True)
    rows = [
        (
            number,
            *(f"{in_unit(size, unit):#.5g}" for size in vars(section).values()),
            format_frequency(f0),
            f"{coupling:.3f}",
        )
        for number, (section, f0, coupling) in enumerate(electrical, 1)
    ]
    size = f"{length(meander.span)} by {length(meander.lengths.max())}"
    shared = f"gap {length(meander.gap)}, links and feeds {length(meander.link_width)}, overall {size}"
    return f"{text_table(header, rows)}\n{shared}"


def _run_row(number: int, each: RunSummary) -> tuple[object, ...]:
    run = each.run
    note = f"set aside: {run.set_aside}" if run.set_aside else "; ".join(each.objections)
    return (
        number,
        run.design,
        run.source,
        _picoseconds(each.error),
        _decibels(each.return_loss),
        run.board or "",
        note,
    )


def _picoseconds(seconds: float | None) -> str:
    return "-" if seconds is None else format_quantity(seconds, "ps", 3)


def _decibels(value: float | None) -> str:
    return "-" if value is None else "over 100 dB" if value > 100 else f"{value:.1f} dB"
