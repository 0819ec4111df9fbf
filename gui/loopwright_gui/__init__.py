"""The Loopwright editor. Start it with `loopwright gui`; it has no public API."""
