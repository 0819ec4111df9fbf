"""Drawing a sheet, and turning mouse gestures into edits."""
