"""Remakes every picture in docs/images/ from the demo: `python -m tests.support.pictures`."""

import struct
import tempfile
import zlib
from base64 import b64decode, b64encode
from pathlib import Path

import numpy as np
from playwright.sync_api import expect
from scipy.cluster.vq import vq

from tests.support.browser import Visitors, chromium, fill, press
from tests.support.needs import ROOT
from tests.support.server import Server, eventually

FOLDER = ROOT / "docs" / "images"
FALLING, TYPING = 2, 14  # the demo's patients
PIXELS = """async (png) => {
  const image = await createImageBitmap(new Blob([Uint8Array.fromBase64(png)]));
  const canvas = new OffscreenCanvas(image.width, image.height).getContext("2d");
  canvas.drawImage(image, 0, 0);
  return new Uint8Array(canvas.getImageData(0, 0, image.width, image.height).data).toBase64();
}"""


def save(page, name, bottom):
    """The page's whole width, down to the foot of the element `bottom`."""
    page.evaluate("scrollTo(0, 0)")
    page.mouse.move(0, 0)
    box, width = bottom.bounding_box(), page.viewport_size["width"]
    clip = {"x": 0, "y": 0, "width": width, "height": box["y"] + box["height"]}
    shot = page.screenshot(clip=clip, full_page=True, animations="disabled")
    pixels = np.frombuffer(b64decode(page.evaluate(PIXELS, b64encode(shot).decode())), np.uint8)
    size = (FOLDER / f"{name}.png").write_bytes(in_256_colours(pixels.reshape(-1, width, 4)))
    print(f"{name}.png: {size // 1000} KB")


def in_256_colours(rgba):
    """A PNG of the commonest colours, at a third of the size of the browser's own."""
    found, where, counts = np.unique(rgba.view(np.uint32), return_inverse=True, return_counts=True)
    colours = found.view(np.uint8).reshape(-1, 4)[:, :3]
    palette = colours[np.argsort(-counts)[:256]]
    nearest, _ = vq(colours.astype(float), palette.astype(float))
    height, width, _ = rgba.shape
    rows = np.pad(nearest[where].astype(np.uint8).reshape(height, width), ((0, 0), (1, 0)))  # 0: no filter
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + palette.tobytes(),
        b"IDAT" + zlib.compress(rows.tobytes(), 9),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def patient_id(demo, number):
    return demo.items("/api/v1/patients", search=f"SIM-{number:04}")[0]["id"]


def of_staff(visitors, demo):
    falling = patient_id(demo, FALLING)
    eventually(lambda: demo.get(f"/api/v1/patients/{falling}")["alerts"], 120)
    page = visitors.staff(name="Simulated nurse")
    page.goto("/")
    save(page, "ward", page.locator("#ward tbody tr").nth(5))

    page.goto(f"/patients/{falling}")
    page.locator(".drawing > svg").first.wait_for()
    save(page, "patient", page.locator("[data-chart]").first)

    page.goto("/round")
    save(page, "round", page.locator("table.round tbody tr").nth(3))


def of_an_admin(visitors):
    page = visitors.staff("admin", name="Simulated admin")
    page.goto("/admin")
    save(page, "health", page.locator("section", has_text="Still to set up"))


def at_home(visitors, demo):
    phone = visitors.at_home(patient_id(demo, TYPING))
    phone.goto("/home/check")
    fill(phone, spo2=96, pulse=78)
    phone.locator("h1:visible").first.click()
    save(phone, "home-check", phone.locator("#check fieldset label").first)

    # No picture may show advice with a number to call: someone who is ill could ring the demo's.
    press(phone, "Send to the ward")
    expect(phone.locator("#advice h1:visible")).to_contain_text("in range")
    save(phone, "home-in-range", phone.locator("#numbers"))


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, "--data-dir", Path(folder) / "data", command="demo") as demo,
        chromium("--disable-lcd-text") as browser,  # coloured fringes on letters would not fit in the palette
        Visitors(browser, demo) as visitors,
    ):
        # Staff first, so that their pictures do not show what is typed at home.
        of_staff(visitors, demo)
        of_an_admin(visitors)
        at_home(visitors, demo)


if __name__ == "__main__":
    main()
