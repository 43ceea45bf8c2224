"""A battery's config, its samples and what is said about it, which tracking and prediction share."""
