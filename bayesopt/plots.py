"""Plots of a run. Figures are made without pyplot, so they need no display and leave no global state."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from .runfile.record import Arrays


def trace_figure(parameters: Arrays, truth: Mapping[str, float]) -> Figure:
    """A row a parameter: its chains against the draw, and their pooled histogram on the same vertical scale."""
    figure = Figure(figsize=(9, 0.6 + 1.3 * len(parameters)), layout="constrained")
    rows = figure.subplots(len(parameters), 2, sharey="row", width_ratios=[5, 1], squeeze=False)
    for (trace, histogram), (name, draws) in zip(rows, parameters.items(), strict=True):
        trace.plot(draws.T, linewidth=0.5, alpha=0.7)
        trace.set_ylabel(name)
        trace.margins(x=0)
        trace.spines[["top", "right"]].set_visible(False)
        trace.label_outer()
        histogram.hist(draws.ravel(), bins=40, orientation="horizontal", color="0.6")
        histogram.set_axis_off()
        if name in truth:
            for axes in (trace, histogram):
                axes.axhline(truth[name], color="black", linestyle="--", linewidth=1)
    rows[-1, 0].set_xlabel("draw")
    figure.align_ylabels()
    figure.suptitle("Kept draws, a colour for each chain" + ("; the truth is dashed" if truth else ""))
    return figure
