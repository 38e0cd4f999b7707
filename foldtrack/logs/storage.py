"""What kind of place a directory is: a local disk, a network drive, or a synced folder."""

import os
import re
import sys
from pathlib import Path

# File systems whose files another computer may have open. Any of FUSE's may be such a one.
_REMOTE = re.compile(
    r"nfs\d?|cifs|smb\w*|afpfs|\w*davfs|webdav|9p|drvfs|vboxsf|virtiofs|afs|ceph|glusterfs|lustre"
    r"|gpfs|beegfs|fuse(\..+)?|(mac|osx)fuse"
)
# The names that sync programs give their folders, such as "OneDrive - University of Bristol".
_SYNCED = re.compile(
    r"(OneDrive|Dropbox|Nextcloud|ownCloud|Seafile|sciebo)( [-(].*)?|Google Drive|My Drive"
    r"|Shared drives|iCloud ?Drive|Mobile Documents|CloudStorage|Box( Sync)?"
)
# What Dropbox and Syncthing keep at the top of a folder of any name.
_MARKERS = (".dropbox.cache", ".stfolder")

if sys.platform == "win32":
    import ctypes

    _DRIVE_REMOTE = 4

    def is_on_network(directory: Path) -> bool:
        root = directory.resolve().anchor
        return (
            root.startswith("\\\\") or ctypes.windll.kernel32.GetDriveTypeW(root) == _DRIVE_REMOTE
        )

else:
    import psutil

    def is_on_network(directory: Path) -> bool:
        try:
            kinds = {Path(m.mountpoint): m.fstype for m in psutil.disk_partitions(all=True)}
        except OSError:
            return False
        path = directory.resolve()
        kind = next((kinds[folder] for folder in (path, *path.parents) if folder in kinds), "")
        return bool(_REMOTE.fullmatch(kind))


def synced_folder(directory: Path) -> Path | None:
    """The folder round this directory that a sync program seems to look after."""
    path = directory.resolve()
    for folder in (path, *path.parents):
        if _SYNCED.fullmatch(folder.name) or any(os.path.exists(folder / m) for m in _MARKERS):
            return folder
    return None


def is_shared(directory: Path) -> bool:
    """Whether other computers may see the directory's files while they are written."""
    return is_on_network(directory) or synced_folder(directory) is not None
