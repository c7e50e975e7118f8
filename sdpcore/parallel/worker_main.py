"""The program that a worker process runs. Its one argument is its end of a pipe.

It is started by path and first imports only the standard library, since it learns the caller's
`sys.path` from the pipe. Then it says that it is ready, and answers one job at a time.
"""

import signal
import sys
from contextlib import suppress
from multiprocessing import connection


def serve(handle: int) -> None:
    """Answer jobs until the caller is gone. Ctrl-C is for the caller to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        pipe = connection.PipeConnection(handle)
    else:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # An ignored signal is inherited.
        pipe = connection.Connection(handle)
    with suppress(EOFError, ConnectionError):
        sys.path[:] = pipe.recv()
        import cloudpickle

        from sdpcore.errors import BackendError

        pipe.send_bytes(b"ready")
        while True:
            job = pipe.recv_bytes()
            try:
                answer = cloudpickle.dumps(cloudpickle.loads(job)())
            except Exception as error:  # A job returns its own errors, so this is one of transport.
                cause = f"a task or its result cannot travel between processes: {error!r:.200}"
                answer = cloudpickle.dumps(BackendError(cause))
            with suppress(AttributeError, OSError, ValueError):
                sys.stdout.flush()
            pipe.send_bytes(answer)
            del job, answer  # An idle worker should hold no large arrays.


if __name__ == "__main__":
    serve(int(sys.argv[1]))
