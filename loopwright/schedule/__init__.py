"""The simulation loop: sample hits, recording and updates, written once for every target."""
