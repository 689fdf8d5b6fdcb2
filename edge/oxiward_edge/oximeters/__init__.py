"""Bluetooth oximeters: how to find each, and what its bytes mean. It imports no other part of the firmware.

A decoder is a pure function. It takes the bytes left from last time joined to the new ones, and returns the
measurements that they complete and the bytes that are left. No input makes one raise.
"""
