"""A simulated planetary rover, after Daigle and Sankararaman 2013. Start with `mission.simulate`."""
