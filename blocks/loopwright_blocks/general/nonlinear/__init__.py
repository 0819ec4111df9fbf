"""Nonlinearities, with and without memory."""
