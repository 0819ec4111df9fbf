"""Adaptive fuzzy sliding mode control, and the hydraulic servo that it is shown on."""
