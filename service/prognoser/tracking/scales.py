"""The yardsticks that the rules of tracking share. Each is relative, so it holds for a battery of any size."""

# Changes of a voltage, as shares of the full voltage. The first may be noise, or one step of a coarse sensor. The
# second is real. The third is more than a model's error, and the fourth more than any cell does by itself.
NOISE_SHARE, CLEAR_SHARE, MISFIT_SHARE, WILD_SHARE = 0.003, 0.01, 0.03, 0.06

# Charges, as shares of the capacity. Less than the first is as good as none. Up to the second a run is only starting,
# as with a test of the motors. The third is more than the errors of counting and of the model together.
LEAST_CHARGE, START_CHARGE, TELLING_CHARGE = 0.005, 0.02, 0.1
# A run that spans this much of the state of charge can show the capacity.
TELLING_SPAN = 0.3

# Under this many capacities a second, C/50, there is no discharge to speak of.
IDLE_RATE = 0.02 / 3600
# A load under this share of the working load is only the electronics of a vehicle that stands still.
STANDBY_SHARE = 0.05
# Near empty, a heavier load pulls the voltage down up to this many times as far as it has so far.
RESISTANCE_GROWTH = 2.0
# Charge that goes in for longer than this many seconds comes from a charger, and not from braking.
BRAKING_S = 60.0

# A difference of this many standard deviations is not chance.
SURE_STDS = 4.0
# A running mean spans about this many samples: the first to follow a change, the second to know what is usual.
RECENT_SAMPLES, USUAL_SAMPLES = 20, 300
