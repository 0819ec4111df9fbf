"""Running a compiled diagram, and what a run gives."""
