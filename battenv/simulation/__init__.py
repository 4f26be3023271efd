"""Running episodes: the batch behind both environments, its seeds, and pictures of it."""
