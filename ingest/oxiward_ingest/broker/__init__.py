"""The NATS server: how it is set up, how it is reached, and whom it admits."""
