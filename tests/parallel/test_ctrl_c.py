"""Ctrl-C in a user's own interpreter: a script's, or a real Jupyter kernel's."""

import os
import signal
import sys
import time
from math import inf

import pytest
from running import environment, python, write_script

import mpignep as mg
from mpignep.parallel.shutdown import watchdog
from mpignep.parallel.shutdown.signals import stop_request


@pytest.fixture(autouse=True)
def no_earlier_ctrl_c(monkeypatch):
    monkeypatch.setattr(stop_request, "_last_ctrl_c", -inf)


def press():
    time.sleep(0.06)  # Or it would be an echo of the last one.
    os.kill(os.getpid(), signal.SIGINT)


def game(in_build=lambda: None, in_report=lambda: None):
    def report(_):
        in_report()
        return mg.Report()

    return mg.Game(1, lambda _: in_build() or mg.Agent(1, mg.Quadratic(1, 1)), report=report)


def test_the_first_is_reported_and_the_second_stops_a_loop_of_solves(capsys):
    assert mg.solve(game(press)).status == "interrupted"
    assert capsys.readouterr().err.count("received SIGINT") == 1
    assert mg.solve(game()).status == "converged"
    with pytest.raises(KeyboardInterrupt):
        mg.solve(game(press))
    assert mg.solve(game()).status == "converged"
    assert capsys.readouterr().err == ""


def test_one_that_comes_too_late_to_stop_the_solve_is_reported(capsys):
    assert mg.solve(game(in_report=press), verbose=True).status == "converged"
    assert "received SIGINT" in capsys.readouterr().err


def test_a_much_later_one_is_a_first_again():
    assert mg.solve(game(press)).status == "interrupted"
    stop_request._last_ctrl_c -= 60
    assert mg.solve(game(press)).status == "interrupted"


def test_one_that_a_callback_keeps_waiting_raises(monkeypatch, capsys):
    monkeypatch.setattr(watchdog, "SIGNAL_PATIENCE", 0.2)
    calls = iter(range(10**9))

    def gradient(x, _):
        if next(calls) == 100:
            press()
            time.sleep(60)
        return x - 1

    with pytest.raises(KeyboardInterrupt):
        mg.solve(mg.Game(1, lambda _: mg.Agent(1, mg.Smooth(gradient))), "fbf", tol=0)
    assert "in the gradient of agent 0" in capsys.readouterr().err


def test_a_stall_unwinds_a_script_and_keeps_its_exit_code(tmp_path):
    script = write_script(
        tmp_path,
        """
        import time
        try:
            mg.solve(mg.Game(1, lambda i: time.sleep(60)), stall_timeout=0.2)
        finally:
            print("finally")
        """,
    )
    finished = python(script, timeout=30)
    assert (finished.returncode, finished.stdout) == (3, "finally\n")
    assert "stalled" in finished.stderr


class Notebook:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, stops=0):
        """The cell's output and the name of its error. Stop is pressed once it prints `busy`."""
        cell, text, error = self._client.execute(code, stop_on_error=False), "", None
        while True:
            message = self._client.get_iopub_msg(timeout=30)
            content = message["content"]
            if message["parent_header"].get("msg_id") != cell:
                continue
            if content.get("execution_state") == "idle":
                return text, error
            text, error = text + content.get("text", ""), content.get("ename", error)
            while stops and "busy" in text:
                stops -= 1
                time.sleep(0.3)
                self._manager.interrupt_kernel()


@pytest.fixture
def notebook(tmp_path):
    from jupyter_client import KernelManager
    from jupyter_client.kernelspec import KernelSpec

    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    words = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    manager._kernel_spec = KernelSpec(argv=words)
    manager.start_kernel(env=environment(IPYTHONDIR=str(tmp_path)))
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=60)
        yield Notebook(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.waiting
def test_a_jupyter_kernel_survives_stop_during_a_build_and_during_a_solve(notebook):
    notebook.run(
        "import time, mpignep as mg\n"
        "kept = 42\n"
        "slow = mg.Game(1, lambda i: print('busy', flush=True) or time.sleep(600))\n"
        "agent = mg.Agent(1, mg.Quadratic(2, -6))\n"
        "quick = mg.Game(1, lambda i: print('busy', flush=True) or agent)"
    )
    assert notebook.run("mg.solve(slow)", stops=1)[1] == "KeyboardInterrupt"
    assert notebook.run("mg.solve(slow)", stops=2)[1] == "KeyboardInterrupt"
    assert notebook.run("mg.solve(slow, stall_timeout=0.5)")[1] in ("Ended", "SystemExit")
    text, error = notebook.run("result = mg.solve(quick, tol=0, max_iter=10**9)", stops=1)
    assert error is None and "received SIGINT" in text
    last = "print(kept, result.status, round(mg.solve(quick).x[0][0], 3))"
    assert notebook.run(last) == ("busy\n42 interrupted 3.0\n", None)
