"""The unscented Kalman filter, and the bank of hypotheses that it runs under."""
