"""Degradation processes, their laws and their simulation."""
