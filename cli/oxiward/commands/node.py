"""`oxiward node`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from oxiward.commands.analyze import Infrared, Red
from oxiward.errors import fail

app = typer.Typer()

MAX_SPEED = 1_000_000


class Runtime(StrEnum):
    CPYTHON = "cpython"
    MICROPYTHON = "micropython"


@app.command(rich_help_panel="Devices")
def node(
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="The ward, such as http://127.0.0.1:8000.")
    ] = None,
    code: Annotated[str | None, typer.Option(help="A pairing code from the patient's page.")] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A recording of red and infrared samples.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Samples a second, if the file has no time column.")
    ] = None,
    red: Red = "",
    ir: Infrared = "",
    speed: Annotated[
        float,
        typer.Option(metavar="N", help="Above 1, times are set back so that the replay ends about now."),
    ] = 1,
    runtime: Annotated[Runtime, typer.Option(help="MicroPython runs with a 100 KB heap.")] = Runtime.CPYTHON,
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority that signed the server's certificate.")
    ] = None,
    stream_wave: Annotated[bool, typer.Option("--stream-wave", help="Always send the raw signal.")] = False,
    bluetooth: Annotated[
        bool, typer.Option("--bluetooth", help="Read a Bluetooth oximeter until stopped.")
    ] = False,
    oximeter: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The oximeter to read; `choose` asks again.")
    ] = None,
    list_oximeters: Annotated[bool, typer.Option("--list", help="List the oximeters in range.")] = False,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Keeps the pairing and the spool; default ~/.local/state/oxiward/node."
        ),
    ] = None,
) -> None:
    """Run the firmware on this computer, with a Bluetooth oximeter or a recording as its sensor."""
    if bluetooth:
        if replay or rate or red or ir or speed != 1 or stream_wave or runtime is not Runtime.CPYTHON:
            fail(
                "--bluetooth takes none of --replay, --rate, --red, --ir, --speed, --runtime, --stream-wave."
            )
        _read_oximeter(server, code, ca, oximeter, state_dir, list_oximeters)
        return
    if oximeter or list_oximeters or state_dir:
        fail("--oximeter, --list and --state-dir need --bluetooth.")
    if not (server and code and replay):
        raise typer.BadParameter("Give --server, --code and --replay, or else --bluetooth.")
    raise typer.Exit(_replay(server, code, ca, replay, rate, red, ir, speed, runtime, stream_wave))


def _replay(
    server: str,
    code: str,
    ca: Path | None,
    replay: Path,
    rate: float | None,
    red: str,
    ir: str,
    speed: float,
    runtime: Runtime,
    stream_wave: bool,
) -> int:
    import signal
    import subprocess
    import sys
    import tempfile
    from datetime import timedelta

    from oxiward_core.errors import Refused
    from oxiward_lab.firmware import bundler, server_access
    from oxiward_lab.node import replay as replayer
    from oxiward_lab.node.replay_plan import prepare
    from oxiward_lab.recordings import open_recording

    if not 0 < speed <= MAX_SPEED:
        fail(f"--speed must be above 0, and at most {MAX_SPEED:,}.")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so the child and the folder go too
    try:
        address = server_access.server_address(server)
        authorities = server_access.read_authorities(ca) if ca else []
        if runtime is Runtime.MICROPYTHON and address["tls"] and not authorities:
            fail("MicroPython knows no certificate authorities: give --ca.")
        with tempfile.TemporaryDirectory(prefix="oxiward-node-") as name:
            folder = Path(name)
            try:
                recording = open_recording(replay, rate, red, ir)
                plan = {**prepare(recording, folder, code, speed), "url": server}
            except Refused as error:
                fail(f"{replay}: {error}")
            for note in recording.notes:
                print(note, file=sys.stderr)
            length = timedelta(seconds=plan["seconds"])
            print(f"Replaying {length} of signal at speed {speed:g}. Ctrl-C stops it.", flush=True)
            config = {"server": address, "replay": plan, "check_in_s": 10, "stream_wave": stream_wave}
            bundler.write_config(folder, config, authorities)
            if runtime is Runtime.CPYTHON:
                return replayer.main(name)
            return subprocess.run(bundler.micropython_command(folder, Path(replayer.__file__))).returncode
    except Refused as error:
        fail(str(error))
    except OSError as error:
        fail(f"The replay cannot go on: {error}")
    finally:
        signal.signal(signal.SIGTERM, before)


def _read_oximeter(
    server: str | None,
    code: str | None,
    ca: Path | None,
    oximeter: str | None,
    folder: Path | None,
    listing: bool,
) -> None:
    import asyncio

    from oxiward_core.errors import Refused
    from oxiward_lab.optional_libraries import require_extra

    try:
        require_extra("bluetooth", "--bluetooth")
        from oxiward_lab.node import computer, oximeter_choice
        from oxiward_lab.node.bleak_radio import BleakRadio

        if listing:
            print(oximeter_choice.listed(asyncio.run(oximeter_choice.in_range(BleakRadio()))))
        else:
            computer.read(BleakRadio(), folder or computer.default_folder(), server, code, ca, oximeter)
    except Refused as error:
        fail(str(error))
    except OSError as error:
        fail(f"The reader cannot go on: {error}")
