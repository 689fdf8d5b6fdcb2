"""The long-running loops: frame consumer, silence watch, notifier and broker access."""
