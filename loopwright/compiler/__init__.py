"""From a diagram to one graph of scalar operations.

The stages, in order: `flatten`, `bind`, `trace_diagram`, `link`, `sample_times`. `pipeline` runs
them.
"""
