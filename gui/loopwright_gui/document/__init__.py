"""The diagram being edited: its history, its files and what is wrong with it."""
