"""Simulated drones and their packs. Start with `season.simulate`, or with `multicopter.Sortie`."""
