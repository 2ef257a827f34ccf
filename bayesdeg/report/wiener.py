"""The report adds the same for a Wiener process as for a perturbed gamma process."""

from bayesdeg.report.perturbed import sections

__all__ = ["sections"]
