"""Design by many runs: metrics, sweeps and tuning."""
