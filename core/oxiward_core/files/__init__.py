"""Readers of the files that people save. They know nothing of the database, and their memory stays flat."""
