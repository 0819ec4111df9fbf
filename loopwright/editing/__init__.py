"""Changing a diagram so that its wires and layout stay in step."""
