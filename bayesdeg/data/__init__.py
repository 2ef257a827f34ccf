"""Fleets, failure logs, file reading and bundled data sets."""
