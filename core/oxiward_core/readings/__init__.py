"""The store of readings and raw signal. Nothing outside knows how they lie on disk."""
