"""A simulator in lock-step with the service: it turns back once the lower bound is under its reserve.

python examples/simulator_loop.py [URL]
"""

import math
import sys

from prognoser_client import Client

BATTERY = "python-example"
RESERVE_S = 900


def plant(current_a=2.0):
    """Stands in for your simulator: a cell under a steady load, sampled once a second."""
    for time_s in range(3600):
        charge_c = 7856.3 - current_a * time_s
        soc = (charge_c - 79.3) / 7777
        drop_v = current_a * (0.1237 - 0.0698 * math.exp(-time_s / 1.03) - 0.0539 * math.exp(-time_s / 12.6))
        voltage_v = charge_c / (27.06 + 2079.9 * soc + 1.2 * soc**2 - 230 * soc**3) - drop_v
        yield {"time_s": time_s, "voltage_v": voltage_v, "current_a": current_a}


with Client(*sys.argv[1:]) as client:
    if client.configure(BATTERY, {"model": "rover-cell", "cutoff_v": 3.0}).samples:
        client.start_run(BATTERY, keep_health=False)  # The clock starts again, so this is a new discharge.
    frame = []
    for sample in plant():
        frame.append(sample)
        if sample["time_s"] % 50:
            continue
        predictions = client.send(BATTERY, frame, wait=True).predictions
        frame = []
        for prediction in predictions:
            print(prediction)
            if prediction.rul_lower_s is not None and prediction.rul_lower_s < RESERVE_S:
                print(f"Turning back at {sample['time_s']} s.")
                sys.exit()
