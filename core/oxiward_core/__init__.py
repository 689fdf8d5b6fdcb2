"""The domain: patients, readings, rules, alerts and accounts, and all SQL."""
