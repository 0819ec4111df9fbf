"""The general blocks, by the palette's categories."""
