"""What Windows must be asked directly, since Python's `os` has no call for it there.

On any other system this module is empty, so its callers test `sys.platform` first.
"""

import sys

if sys.platform == "win32":
    import ctypes
    import msvcrt
    import os
    from ctypes import wintypes
    from io import FileIO
    from pathlib import Path

    # Kinds of access to a file or a process.
    _READ = 0x80000000
    _DELETE = 0x10000
    _READ_ATTRIBUTES = 0x80
    _QUERY_PROCESS = 0x1000
    # How a file is opened.
    _SHARE_EVERYTHING = 7
    _OPEN_EXISTING = 3
    # The exit code of a process that still runs, and the codes of two errors.
    _STILL_ACTIVE = 259
    _SHARING_VIOLATION = 32
    _INVALID_PARAMETER = 87

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateFileW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE

    def _file_handle(path: Path, access: int) -> int:
        handle = _kernel.CreateFileW(
            os.fspath(path),
            wintypes.DWORD(access),
            _SHARE_EVERYTHING,
            None,
            _OPEN_EXISTING,
            0,
            None,
        )
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return int(handle)

    def open_movable(path: Path) -> FileIO:
        """Open a file for reading, and still let it be renamed or removed."""
        handle = _file_handle(path, _READ)
        return FileIO(msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT))

    def is_in_use(path: Path) -> bool:
        """Say whether a program has the file open in a way that bars its removal."""
        try:
            _kernel.CloseHandle(wintypes.HANDLE(_file_handle(path, _DELETE)))
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
        return False

    def change_time(path: Path) -> int:
        """Return when the file last changed in any way, in ticks, or 0 if Windows will not say."""
        # A FILE_BASIC_INFO has the times of creation, access, writing and change, and attributes.
        basic = (ctypes.c_int64 * 5)()
        try:
            handle = wintypes.HANDLE(_file_handle(path, _READ_ATTRIBUTES))
        except OSError:
            return 0
        _kernel.GetFileInformationByHandleEx(handle, 0, basic, ctypes.sizeof(basic))
        _kernel.CloseHandle(handle)
        return int(basic[3])

    def process_start(number: int) -> str:
        """Return when a process began: "dead" if it has ended, and "" if Windows will not say."""
        handle = wintypes.HANDLE(_kernel.OpenProcess(_QUERY_PROCESS, False, number))
        if not handle:
            return "dead" if ctypes.get_last_error() == _INVALID_PARAMETER else ""
        try:
            code = wintypes.DWORD(_STILL_ACTIVE)
            _kernel.GetExitCodeProcess(handle, ctypes.byref(code))
            if code.value != _STILL_ACTIVE:
                return "dead"
            times = [ctypes.c_uint64() for _ in range(4)]  # the first is that of its creation
            known = _kernel.GetProcessTimes(handle, *map(ctypes.byref, times))
            return str(times[0].value) if known else ""
        finally:
            _kernel.CloseHandle(handle)

    def physical_memory() -> int:
        """Return the machine's memory in bytes, or 0 if Windows will not say."""
        # A MEMORYSTATUSEX starts with its own size, and has the total in its second 8 bytes.
        status = (ctypes.c_uint64 * 8)(64)
        return int(status[1]) if _kernel.GlobalMemoryStatusEx(status) else 0
