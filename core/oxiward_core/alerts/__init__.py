"""Alerts: the rules that raise them and their life until they are over."""
