"""People, their credentials and the record of what they did."""
