"""Integrators, linear systems, dead time and differential equations."""
