"""Simulating beside the window."""
