"""Every rule, from placing a reading in time to an alert's end. No database and no clock."""
