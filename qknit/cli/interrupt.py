"""Makes Ctrl-C end the process soon, even while compiled code or a worker thread is busy."""

import os
import signal
import socket
import threading
import time

_GRACE_SECONDS = 1.5  # for Python to unwind and save a checkpoint; files are replaced whole, so none can be torn
_INTERRUPTED_STATUS = 128 + signal.SIGINT  # as a shell reports it


def stop_promptly_on_interrupt() -> None:
    """Start a thread that ends the process shortly after Ctrl-C, if Python has not ended it by then.

    Python raises KeyboardInterrupt only between its own instructions, so a long kernel would hold it up. But the
    signal's number is written to a socket at once, and the thread waits there.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while reader.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(_GRACE_SECONDS)
        os._exit(_INTERRUPTED_STATUS)

    threading.Thread(target=watch, daemon=True).start()
