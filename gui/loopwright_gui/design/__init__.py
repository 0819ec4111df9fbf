"""The design tools: metrics, sweeps, tuning, linear models and the sliding mode report."""
