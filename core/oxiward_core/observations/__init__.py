"""What people type: spot checks, and full sets of observations."""
