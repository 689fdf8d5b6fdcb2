"""What a patient's days and nights were like, and whether today is worse than their own baseline."""
