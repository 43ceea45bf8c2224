"""Fitting, predicting and scoring on logs, with no service. The commands and the notebook share all of it."""
