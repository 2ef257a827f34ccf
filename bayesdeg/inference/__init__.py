"""Ready-made models, priors, sampling, fits, diagnostics and saving."""
