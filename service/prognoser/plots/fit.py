"""A picture of a fit."""

from collections.abc import Sequence

from prognoser.learning.fitting.fit import FittedLog
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.specs import ModelFile
from prognoser.plots.picture import Picture, drawable

_MOST_NAMED_LOGS = 10


def draw(model: ModelFile, logs: Sequence[FittedLog]) -> Picture:
    """Each log beside the model, what is left over, and the model's own curves."""
    figure = Picture(12, 8)
    (voltage, open_circuit), (error, resistance) = figure.subplots(2, 2, width_ratios=[2, 1])
    lines = []
    for log in logs:
        used_ah = log.used_c / COULOMBS_PER_AH
        lines += voltage.plot(used_ah, log.voltage_v, linewidth=1.5, alpha=0.5)
        voltage.plot(used_ah, log.voltage_v - log.residuals_v, color="black", linewidth=0.3)
        error.plot(used_ah, 1000 * log.residuals_v, color=lines[-1].get_color(), linewidth=0.5)
    voltage.axhline(model.cutoff_v, color="grey", linestyle="--")
    if 0 < len(lines) <= _MOST_NAMED_LOGS:
        names = [drawable(each.name) for each in logs]
        for name in figure.legend(lines, names, loc="outside upper left", ncols=4, frameon=False).get_texts():
            name.set_parse_math(False)
    voltage.set(title="Measured, and modelled in black", xlabel="Charge used (Ah)", ylabel="Voltage (V)")
    error.set(title="Measured less modelled", xlabel="Charge used (Ah)", ylabel="Error (mV)")
    open_circuit.plot(model.soc, model.open_circuit_v, marker=".")
    open_circuit.set(title="Open-circuit voltage", xlabel="State of charge", ylabel="Voltage (V)")
    resistance.plot(model.soc, model.ohmic_resistance_ohm, label="ohmic")
    resistance.plot(model.soc, model.fast_resistance_ohm, label=f"{model.fast_time_constant_s:g} s")
    resistance.plot(model.soc, model.slow_resistance_ohm, label=f"{model.slow_time_constant_s:g} s")
    resistance.set(title="Resistances", xlabel="State of charge", ylabel="Resistance (Ω)")
    figure.legend(handles=resistance.lines, loc="outside lower right", ncols=3, frameon=False)
    return figure
