"""What is kept on flash, in forms that survive a power cut."""
