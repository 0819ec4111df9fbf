"""Blocks with no input: waves, sequences and measured data."""
