"""A simulated fleet of survey drones and their ageing packs. Start with `season.simulate`."""
