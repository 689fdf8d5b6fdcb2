"""Decoding what a device sends. It says what a frame claims, and judges nothing."""
