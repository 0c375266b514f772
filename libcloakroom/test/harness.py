"""Runs servers on loopback, and client programs that direct them."""

import os
import pathlib
import signal
import socket
import subprocess
import tempfile
import threading
import time
import unittest

ROOT = pathlib.Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"
PRELOAD = str(ROOT / "libcloakroom-memcached.so")
SANITIZED_PRELOAD = f"{os.environ['ASAN_RUNTIME']} {BUILD / 'libcloakroom-memcached.so'}"

# Only ends a test that hangs.
PATIENCE = 30


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(condition)
        time.sleep(0.002)


class Server:
    """A program can call a method by printing "@method arguments"."""

    def __init__(self, command, flags, unix):
        self.folder = tempfile.TemporaryDirectory()
        self.local = self.path("local")
        self.observations = []
        self.timer = None
        with socket.create_server(("127.0.0.1", 0)) as unused:
            self.port = unused.getsockname()[1]
        self.address = self.path("socket") if unix else ("127.0.0.1", self.port)
        self.option = f'--SOCKET="{self.address}"' if unix else f"--SERVER=127.0.0.1:{self.port}"
        listen = ["-s", self.address] if unix else ["-l", "127.0.0.1", "-p", str(self.port)]
        flags = [flag.format(folder=self.folder.name) for flag in flags]
        self.command = [*command, *listen, "-m", "64", "-I", "4m", "-t", "1", *flags]

    def path(self, name):
        return os.path.join(self.folder.name, name)

    def connect(self):
        family = socket.AF_UNIX if isinstance(self.address, str) else socket.AF_INET
        with socket.socket(family) as connection:
            connection.settimeout(PATIENCE)
            connection.connect(self.address)
            return connection.makefile("rwb")

    def ask(self, request):
        with self.connect() as stream:
            stream.write(request.encode() + b"\r\nquit\r\n")
            stream.flush()
            return stream.read().decode()

    def stat(self, name):
        lines = [line.split() for line in self.ask("stats").splitlines()]
        return next((int(words[2]) for words in lines if words[:2] == ["STAT", name]), 0)

    def answers(self):
        if self.process.poll() is not None:
            raise RuntimeError(pathlib.Path(self.path("log")).read_text())
        try:
            with self.connect() as stream:
                stream.write(b"version\r\n")
                stream.flush()
                return bool(stream.readline())
        except OSError:
            return False

    def start(self):
        with open(self.path("log"), "w") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_until(self.answers)

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def soon(self, action):
        self.timer = threading.Timer(0.1, action)
        self.timer.start()

    def kill_soon(self):
        self.soon(self.kill)

    def resume_soon(self):
        self.soon(self.resume)

    def erase_arena(self):
        with open(self.path("arena"), "r+b") as arena:
            arena.write(bytes(os.path.getsize(arena.name)))

    def count_rings(self, socket_bytes=0):
        self.observations.append((self.stat("ring_connections"), int(socket_bytes)))

    def await_no_rings(self):
        wait_until(lambda: self.stat("ring_connections") == 0)

    def close(self):
        if self.timer:
            self.timer.join()
        self.kill()
        self.folder.cleanup()


class TestCase(unittest.TestCase):
    def require(self, *command):
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            report = self.fail if os.environ.get("CI") else self.skipTest
            report(f"{command} fails; run scripts/install-test-deps")

    def serve(self, command, flags=(), unix=False):
        server = Server(command, flags, unix)
        self.addCleanup(server.close)
        server.start()
        return server

    def cloakroom(self, *flags, unix=False, local=True):
        flags += ("--local", "{folder}/local") if local else ()
        return self.serve([os.environ["CLOAKROOM"], "cache", "serve"], flags, unix)

    def memcached(self):
        self.require("memcached", "-V")
        return self.serve(["memcached", "-u", "nobody", "-U", "0"])

    def run_client(self, server, command, preload=None):
        """Returns the lines that the program printed. It has to succeed."""
        environment = dict(os.environ, **({"LD_PRELOAD": preload} if preload else {}))
        command = ["timeout", "-s", "KILL", str(PATIENCE), *map(str, command)]
        lines, server.observations = [], []
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=environment, **pipes) as client:
            for line in client.stdout:
                if line.startswith(b"@"):
                    action, *arguments = line[1:].decode().split()
                    getattr(server, action)(*arguments)
                    os.write(client.stdin.fileno(), b"\n")
                else:
                    lines.append(line.decode(errors="replace"))
        self.assertEqual(client.returncode, 0, (preload, command, lines[-5:]))
        return lines
