"""A script that runs a command, and kills it once its own standard input closes.

    python guard.py FOLDER COMMAND...

Whoever starts it holds the other end of that input. The system closes that end however its holder ends, so the command
cannot outlive it, and nor can FOLDER, where the command runs. A thread in the command's process would not do: a solver
can hold Python's lock for as long as it runs. To start quickly, this imports only the standard library.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading

KILLED = 128  # plus the signal's number, is the exit code if a signal ended the command
_STDIN = 0


def main(folder: str, command: list[str]) -> int:
    # On Windows, loading a library that looks at standard input hangs while a thread reads from it.
    lifeline = os.dup(_STDIN)
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)

    def kill_when_input_closes() -> None:
        os.read(lifeline, 1)
        process.kill()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: process.kill())
    threading.Thread(target=kill_when_input_closes, daemon=True).start()
    code = process.wait()
    shutil.rmtree(folder, ignore_errors=True)
    return code if code >= 0 else KILLED - code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
