"""Equilibria and linear models, from exact derivatives of the graph."""
