"""Takes in messages from devices: a batch at a time, with a queue for backlog, and faulty frames kept."""

from oxiward_core.intake.batch import Message, Tally, set_aside, take, take_apart

__all__ = ["Message", "Tally", "set_aside", "take", "take_apart"]
