"""One function a command: read, map blocks over an executor, write."""
