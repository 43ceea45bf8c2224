"""The one owner of time order, the cut-off and a run's end."""
