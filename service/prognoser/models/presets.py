"""The circuit's published parameter sets, in C, F, Ω and V."""

from typing import NamedTuple


class Preset(NamedTuple):
    description: str
    cutoff_v: float
    parameters: dict[str, float]


PRESETS = {
    "rover-cell": Preset(
        "A 2.2 Ah 18650 lithium-ion cell: the circuit of Daigle and Sankararaman (2013) with ProgPy 1.9's values.",
        2.5,
        {
            "c_b0": 27.055726,
            "c_b1": 2079.9,
            "c_b2": 1.2,
            "c_b3": -230.0,
            "r_s": 0.0538926,
            "c_s": 234.387,
            "r_sp0": 0.0697776,
            "r_sp1": 1.50528e-17,
            "r_sp2": 37.223,
            "c_sp": 14.8223,
            "r_p": 1e4,
            "q_max": 7856.3254,
            "c_max": 7777.0,
        },
    ),
    "uav-pack": Preset(
        "A 20 V, 8.6 Ah aircraft pack: Table I of Sankararaman, Daigle and Goebel (2014).",
        16.0,
        {
            "c_b0": 19.80,
            "c_b1": 1745.00,
            "c_b2": -1.50,
            "c_b3": -200.20,
            "r_s": 0.0067,
            "c_s": 115.28,
            "r_sp0": 0.0272,
            "r_sp1": 1.087e-16,
            "r_sp2": 34.64,
            "c_sp": 316.69,
            "r_p": 1e4,
            "q_max": 31100.0,
            "c_max": 30807.0,
        },
    ),
    "two-state-cell": Preset(
        "A 1.9 Ah cell with one RC pair: Table 1 of Sankararaman, Daigle, Saxena and Goebel (2013).",
        2.5,
        {
            "c_b0": 9844.0,
            "c_b1": 0.0,
            "c_b2": 0.0,
            "c_b3": 0.0,
            "r_s": 0.143014,
            "r_sp0": 0.019829,
            "r_sp1": 3.68606e-14,
            "r_sp2": 31.9213,
            "c_sp": 70.3767,
            "r_p": 500.0,
            "q_max": 41400.0,
            "c_max": 6900.0,
        },
    ),
}
