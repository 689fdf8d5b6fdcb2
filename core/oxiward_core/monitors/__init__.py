"""Loading, locking and saving a patient's rule state, and bringing it in line with the store."""
