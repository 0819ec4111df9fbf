"""A `Program` as C that a person can read."""
