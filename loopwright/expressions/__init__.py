"""Arithmetic written in diagram files: parsed and evaluated here, never by Python itself."""
