"""What people type: spot checks, full sets of observations, and the NEWS2 that follows."""
