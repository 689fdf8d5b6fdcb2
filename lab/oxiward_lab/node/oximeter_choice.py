"""Which oximeter in range is the patient's. A person always says: the only one heard may be a neighbour's."""

import asyncio
import sys
from typing import TYPE_CHECKING

from oxiward_core.errors import Invalid, Refused
from oxiward_edge.bridge import NoBluetooth, Sighting

if TYPE_CHECKING:
    from oxiward_edge.bridge import Radio

ASK = "choose"


async def in_range(radio: "Radio") -> list[Sighting]:
    print("Looking for oximeters. Switch yours on, with a finger in it.", file=sys.stderr, flush=True)
    try:
        seen = await radio.scan()
    except NoBluetooth as error:
        raise Refused(
            f"This computer's Bluetooth cannot be used ({error}). Switch it on; Linux needs BlueZ."
        ) from None
    if not seen:
        raise Refused("No oximeter was found. Switch it on, bring it near, and close its maker's app.")
    return seen


def listed(seen: list[Sighting]) -> str:
    return "\n".join(
        f"{number:2}  {each.address}  {each.strength:4} dBm  {each.name or '(no name)'}: {each.kind}"
        for number, each in enumerate(seen, 1)
    )


def choose(radio: "Radio", address: str | None) -> Sighting:
    """Without an address, it asks at the terminal."""
    seen = asyncio.run(in_range(radio))
    if address and address != ASK:
        for each in seen:
            if each.address.lower() == address.strip().lower():
                return each
        raise Invalid(f"No oximeter in range has the address {address}. These were found:\n{listed(seen)}")
    if not sys.stdin.isatty():
        raise Invalid(f"Say which oximeter is the patient's, with --oximeter ADDRESS:\n{listed(seen)}")
    print(listed(seen))
    print("A neighbour's may be listed. If you are unsure, switch yours off and see which one goes.")
    numbered = {str(number): each for number, each in enumerate(seen, 1)}
    try:
        while (answer := input("Which number is the patient's? ").strip()) not in numbered:
            print(f"Type a number from 1 to {len(seen)}, or press Ctrl-C.")
    except EOFError:
        raise Invalid("No oximeter was chosen.") from None
    return numbered[answer]
