"""Staff, their credentials, what an admin sets, and the record of who did what."""
