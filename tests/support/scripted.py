"""A device on a pty that does what a test tells it to."""

import os
import select
import threading
import time
import tty
from contextlib import contextmanager


@contextmanager
def scripted(answer):
    """`answer` gets each request and gives bytes to send and seconds to wait. Yields the port and what was heard."""
    near, far = os.openpty()
    tty.setraw(far)
    heard, done = [], threading.Event()

    def serve():
        while not done.is_set():
            if select.select([near], [], [], 0.02)[0]:
                arrived, request = time.perf_counter(), os.read(near, 4096)
                sent = arrived
                for step in answer(request):
                    if isinstance(step, bytes):
                        sent = time.perf_counter()
                        os.write(near, step)
                    else:
                        time.sleep(step)
                heard.append((arrived, request, sent))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(far), heard
    finally:
        done.set()
        thread.join()
        os.close(near)
        os.close(far)
