"""Remaining life, intervention times, policies and their costs."""
