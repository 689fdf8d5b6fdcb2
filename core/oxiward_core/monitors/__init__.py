"""What the rules remember of each patient, and the one way to change it."""
