"""Runs lean_test's scenarios, and checks what the libraries export."""

import re
import subprocess
import tempfile

import harness


class Lean(harness.TestCase):
    def play(self, scenario, *flags):
        server = self.cloakroom(*flags)
        self.run_client(server, [harness.BUILD / "lean_test", scenario, server.local])

    def test_calls(self):
        for scenario in ("storage", "counters", "arguments", "sizes", "get_many"):
            with self.subTest(scenario):
                self.play(scenario)

    def test_faults(self):
        for scenario in ("fork", "signals", "restart", "stopped_server", "killed_mid_call"):
            with self.subTest(scenario):
                self.play(scenario)

    def test_damaged_ring(self):
        self.play("bad_replies")
        self.play("bad_counts")

    def test_tampering(self):
        self.play("tampering", "--arena", "{folder}/arena")

    def test_login(self):
        with tempfile.NamedTemporaryFile("w") as users:
            print("ann:secret", file=users, flush=True)
            self.play("login", "-Y", users.name)

    def test_exports(self):
        def exports(library):
            listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
            return {line.split()[-1] for line in listing.splitlines()}

        header = (harness.ROOT / "cloakroom.h").read_text()
        declared = set(re.findall(r"(cloakroom_\w+)\(", header)) - {"cloakroom_found_fn"}
        self.assertEqual(exports(harness.ROOT / "libcloakroom.so"), declared)
        self.assertEqual(exports(harness.PRELOAD), {"__gmon_start__"})

    def test_bench(self):
        server = self.cloakroom()
        sockets = {"lean": server.local, "text": server.port, "binary": server.port}
        for library, socket in sockets.items():
            for operation in ("get", "set", "delete", "increment"):
                command = [harness.BUILD / "cloakroom-bench", library, socket, operation, 128, 50]
                (nanoseconds,) = self.run_client(server, command)
                self.assertRegex(nanoseconds, r"^\d+\.\d$")
