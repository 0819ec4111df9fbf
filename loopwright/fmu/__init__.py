"""Other tools' FMUs as blocks, through FMPy."""
