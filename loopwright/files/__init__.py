"""Diagram files: finding, reading and writing them."""
