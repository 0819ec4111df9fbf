"""From a diagram to one graph of scalar operations.

The stages, in order: `flatten`, `bind`, `trace`, `link`, `rates`. `pipeline` runs them.
"""
