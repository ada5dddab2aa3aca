"""Threads, tasks, signals and forks."""

import asyncio
import itertools
import os
import pickle
import resource
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import framewire
from test_views import fails_with, number_in


def check(frame):
    with frame:
        assert number_in(frame.planes[0]) == frame.sequence
    return frame.sequence


def test_a_frame_that_is_forgotten_or_meets_an_error_is_released(socket):
    with framewire.connect(socket, hold=1, timeout=None) as client:
        sequences = [client.next().sequence for _ in range(2)]
        assert sequences[0] < sequences[1]
        with pytest.raises(KeyError), client.next() as kept:
            raise KeyError
        assert check(client.next()) > kept.sequence


@pytest.mark.parametrize("wait", [framewire.Client.next, lambda client: asyncio.run(client.next_async())])
def test_waiting_with_every_lease_in_hand_warns(socket, wait, monkeypatch):
    monkeypatch.setattr("framewire._client.STUCK", 0.06)
    with framewire.connect(socket, hold=1, timeout=None) as client, client.next(), warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(RuntimeWarning, match="holds its limit of 1"):
            wait(client)


def test_frames_can_go_to_other_threads(socket):
    with framewire.connect(socket, hold=32, mode="queue", timeout=None) as client, ThreadPoolExecutor(4) as pool:
        sequences = list(pool.map(check, itertools.islice(client, 100)))
    assert sequences == sorted(set(sequences)) and len(sequences) == 100


@pytest.mark.parametrize("timeout", [None, 1e12])
def test_closing_ends_a_wait_in_another_thread(socket, timeout):
    client = framewire.connect(socket, hold=1, timeout=None)
    held = client.next()
    closer = threading.Timer(0.02, client.close)
    closer.start()
    assert client.next(timeout) is None
    closer.join()
    assert held.released


def test_a_signal_handler_can_end_a_wait_and_the_client_goes_on(socket):
    def ring(*_):
        raise TimeoutError

    with framewire.connect(socket, hold=1, timeout=None) as client:
        held = client.next()
        signal.signal(signal.SIGALRM, ring)
        with pytest.raises(TimeoutError):
            signal.setitimer(signal.ITIMER_REAL, 0.02)
            client.next()
        assert check(held) < check(client.next())


def test_a_forked_child_leaves_its_parents_leases_alone_and_connects_for_itself(socket):
    with framewire.connect(socket, hold=1, reconnect=False, timeout=None) as client:
        held = client.next()
        child = os.fork()
        if child == 0:
            try:
                assert held.released
                held.release()
                check(client.next())
                client.close()
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(child, 0)[1] == 0
        with pytest.raises(framewire.Timeout):
            client.next(0.02)
        assert check(held) < check(client.next())


def test_asyncio_lets_other_tasks_run_and_survives_cancelling(socket):
    async def main():
        async with framewire.Client(socket, hold=1, mode="queue", timeout=None) as client:
            async for held in client:
                break
            waiting = asyncio.create_task(client.next_async())
            await asyncio.sleep(0)
            with pytest.raises(framewire.FramewireError, match="Another task"):
                await client.next_async()
            waiting.cancel()
            await asyncio.wait([waiting])
            first = check(held)
            turns = []
            asyncio.get_running_loop().call_soon(turns.append, "other")
            held = await client.next_async()
            assert held.sequence > first and turns == ["other"]
            asyncio.get_running_loop().call_soon(client.close)
            assert [frame async for frame in client] == []

    asyncio.run(main(), debug=True)


def test_running_out_of_descriptors_is_named_as_that(socket):
    usual = resource.getrlimit(resource.RLIMIT_NOFILE)
    with framewire.connect(socket, timeout=None) as client:
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, usual[1]))
        try:
            assert "ulimit -n" in fails_with("NO_RESOURCES", client.next)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, usual)


@pytest.mark.parametrize(
    "options",
    [
        {"hold": 0},
        {"hold": 1.5},
        {"hold": True},
        {"mode": "newest"},
        {"memory": "memfd"},
        {"memory": []},
        {"modifiers": [-1]},
        {"modifiers": "all"},
        {"name": "\udc80"},
        {"timeout": -1},
        {"timeout": float("nan")},
    ],
)
def test_a_bad_option_is_named(socket, options):
    assert next(iter(options)) in fails_with("INVALID_ARGUMENT", lambda: framewire.Client(socket, **options))


def test_an_error_can_cross_to_another_process():
    error = pickle.loads(pickle.dumps(framewire.Timeout("TIMEOUT", "Too slow.")))
    assert (type(error), error.code, str(error)) == (framewire.Timeout, "TIMEOUT", "Too slow.")
