"""NOR flash in a file, under the real littlefs that the board uses."""

import os

import board_time

_BLOCK = 4096
_ERASED = b"\xff" * 128
_EIO = -5


class Flash:
    """After `cut_after` more writes and erases the power goes, `cut_at` eighths into the next."""

    def __init__(self, file, blocks=512):
        self._file, self._blocks = file, blocks
        self.erase_ms, self.erases = 45, 0
        self.cut_after, self.cut_at, self.dead = -1, 0, False

    def readblocks(self, block, buffer, offset=0):
        self._file.seek(block * _BLOCK + offset)
        self._file.readinto(buffer)
        return _EIO if self.dead else 0

    def writeblocks(self, block, data, offset=0):
        self._file.seek(block * _BLOCK + offset)
        self._file.write(memoryview(data)[: self._share(len(data))])
        return _EIO if self.dead else 0

    def ioctl(self, request, block):
        if request == 6:
            self._file.seek(block * _BLOCK)
            for _ in range(self._share(_BLOCK // len(_ERASED))):
                self._file.write(_ERASED)
            self.erases += 1
            board_time.block(self.erase_ms)
            return _EIO if self.dead else 0
        return self._blocks if request == 4 else _BLOCK if request == 5 else 0

    def _share(self, whole):
        if self.dead:
            return 0
        self.cut_after -= 1
        self.dead = self.cut_after == -1
        return whole * self.cut_at // 8 if self.dead else whole


def mount(file, blocks=512):
    """Mounts at /flash, formatting it if it is blank."""
    device = Flash(file, blocks)
    file.seek(0)
    if not any(file.read(32)) and not (file.seek(_BLOCK) and any(file.read(32))):
        os.VfsLfs2.mkfs(device)
    os.mount(os.VfsLfs2(device, mtime=False), "/flash")
    return device
