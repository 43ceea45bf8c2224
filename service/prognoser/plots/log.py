"""A picture of a log."""

from prognoser.learning.log import Log
from prognoser.plots.picture import BLUE, Picture, drawable, time_unit


def draw(log: Log) -> Picture:
    figure = Picture(9, 5.5)
    voltage, current = figure.subplots(2, sharex=True)
    unit, unit_s = time_unit(log.time_s[-1] - log.time_s[0])
    time = (log.time_s - log.time_s[0]) / unit_s
    for axes, values, name in ((voltage, log.voltage_v, "Voltage (V)"), (current, log.current_a, "Current (A)")):
        axes.plot(time, values, color=BLUE, linewidth=0.8)
        axes.set_ylabel(name)
        axes.grid(alpha=0.2)
    voltage.set_title(drawable(log.name), parse_math=False)
    current.set_xlabel(f"Time from the first row ({unit})")
    return figure
