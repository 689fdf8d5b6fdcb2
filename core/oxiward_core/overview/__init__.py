"""What reads across the other wings: the ward list, charts, exports and the whole record."""
