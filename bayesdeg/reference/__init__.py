"""Maximum likelihood, EM, moments and least squares, without PyMC."""
