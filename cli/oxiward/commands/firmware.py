"""`oxiward firmware`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from oxiward.errors import fail

app = typer.Typer()
group = typer.Typer(no_args_is_help=True, help="Build the ESP32 firmware and put it on a board.")
app.add_typer(group, name="firmware", rich_help_panel="Devices")

BUNDLE = Path("firmware-bundle")
_NEEDS_CA = (
    "An https address needs --ca, because a board trusts no authority by itself. Give the root certificate"
    " of the one that signed the server's, such as /etc/ssl/certs/ISRG_Root_X1.pem for Let's Encrypt."
)


class SensorKind(StrEnum):
    MAX30102 = "max30102"
    PROBE = "probe"
    BLUETOOTH = "bluetooth"


class ChipKind(StrEnum):
    ESP32 = "esp32"
    ESP32_S3 = "esp32s3"


@group.command()
def build(
    server: Annotated[str, typer.Option(metavar="URL", help="The server's address, as devices reach it.")],
    ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority that signed the server's certificate.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the bundle.")] = BUNDLE,
    sensor: Annotated[
        SensorKind, typer.Option(help="A MAX30102 module, a clinical probe, or a Bluetooth oximeter.")
    ] = SensorKind.MAX30102,
    swapped: Annotated[
        bool | None,
        typer.Option(
            "--swapped/--not-swapped",
            help="Whether red and infrared are exchanged. Without either, the set-up page tests it.",
        ),
    ] = None,
    calibration: Annotated[
        str | None,
        typer.Option(metavar="C", help="maxim, max30102, classic or a file; default: the sensor's own."),
    ] = None,
    chip: Annotated[ChipKind, typer.Option(help="The chip that --pin is checked against.")] = ChipKind.ESP32,
    pin: Annotated[
        list[str] | None, typer.Option(metavar="NAME=GPIO", help="Move a pin, or add battery=35. Repeatable.")
    ] = None,
    hotspot_password: Annotated[str | None, typer.Option(help="Lock the set-up hotspot with WPA2.")] = None,
    stream_wave: Annotated[bool, typer.Option("--stream-wave", help="Always send the raw signal.")] = False,
    print_raw: Annotated[bool, typer.Option("--print-raw", help="Print samples on the serial port.")] = False,
) -> None:
    """Compile a bundle that knows the server's address and certificate authority."""
    import json
    import sys

    from oxiward_core.errors import Refused
    from oxiward_lab.curves import flatness_warnings, for_a_device, load_calibration
    from oxiward_lab.firmware import bundler, server_access
    from oxiward_lab.firmware.pins import choose_pins

    if hotspot_password is not None and not (8 <= len(hotspot_password) <= 63 and hotspot_password.isascii()):
        fail("--hotspot-password must be 8 to 63 ASCII characters.")
    if sensor is SensorKind.BLUETOOTH and (swapped is not None or calibration or stream_wave or print_raw):
        fail("A bridge has no raw signal: leave out --swapped, --calibration, --stream-wave and --print-raw.")
    try:
        address = server_access.server_address(server)
        if address["tls"] and not ca:
            fail(_NEEDS_CA)
        if ca and not address["tls"]:
            fail("--ca needs an https address.")
        curve = load_calibration(calibration) if calibration else None
        config: dict[str, Any] = {
            "server": address,
            "sensor": sensor.value,
            "swapped": swapped,
            "calibration": json.dumps(for_a_device(curve)) if curve else None,
            "pins": choose_pins(pin or [], sensor.value, chip.value),
            "hotspot_password": hotspot_password,
            "stream_wave": stream_wave,
            "print_raw": print_raw,
        }
        bundler.build(out, config, server_access.read_authorities(ca) if ca else [])
    except Refused as error:
        fail(str(error))
    except OSError as error:
        fail(f"{out} cannot be written: {error.strerror or error}.")
    for warning in flatness_warnings(curve) if curve else ():
        print(f"Warning: {warning}", file=sys.stderr)
    if not address["tls"]:
        print("Without https, readings and credentials cross the network unencrypted.", file=sys.stderr)
    if address["host"] in ("localhost", "127.0.0.1", "::1"):
        print(f"To a board, {address['host']} is the board itself, not this computer.", file=sys.stderr)
    print(f"Built {out}. Put it on a board with: oxiward firmware install {out}")


@group.command()
def install(
    bundle: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder from `firmware build`.")
    ] = BUNDLE,
    serial: Annotated[
        str, typer.Option(metavar="PORT", help="The board's serial port; auto takes the first found.")
    ] = "auto",
    package_index: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Where a bridge's aioble comes from, if not MicroPython's."),
    ] = None,
) -> None:
    """Copy a bundle onto a board that runs MicroPython. Its Wi-Fi, pairing and spool are kept."""
    from oxiward_core.errors import Refused
    from oxiward_lab.firmware import installer

    print("Looking for the board, and copying to it. Leave it plugged in.", flush=True)
    try:
        in_rom = installer.install(bundle, serial, package_index)
    except Refused as error:
        fail(str(error))
    print("Installed. The board is restarting.")
    if not in_rom:
        print("It has no ROMFS partition, so the code is loaded into memory. That is fine with PSRAM.")
