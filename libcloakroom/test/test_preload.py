"""Runs programs with and without the preload. The real libmemcached is the oracle."""

import os
import re
import subprocess
import sys
import tempfile

import harness

PROTOCOLS = ("", "--BINARY-PROTOCOL")
MODES = (
    "",
    "--SUPPORT-CAS",
    '--NAMESPACE="space"',
    "--BUFFER-REQUESTS --SUPPORT-CAS",
)


def transcript(server, scenario, options="", seed=0, second=None):
    configuration = f"{server.option} --TCP-NODELAY {options}".strip()
    command = [harness.BUILD / "transcript", scenario, seed, configuration]
    return command + ([second.port] if second else [])


class Preload(harness.TestCase):
    def compare(self, server, command, preload=harness.SANITIZED_PRELOAD):
        runs = []
        for library in (None, preload):
            server.ask("flush_all")
            server.await_no_rings()
            lines = self.run_client(server, command, library)
            # Error messages begin with the handle's address.
            runs.append([re.sub(r"\((0x[0-9a-f]+|\d{6,})\)", "", line) for line in lines])
        for number, (real, preloaded) in enumerate(zip(*runs)):
            self.assertEqual(real, preloaded, runs[0][max(0, number - 8) : number])
        self.assertEqual(len(runs[0]), len(runs[1]))
        self.assertTrue(runs[0])

    def assert_only_rings(self, server):
        self.assertTrue(server.observations)
        for rings, socket_bytes in server.observations:
            self.assertGreater(rings, 0)
            self.assertEqual(socket_bytes, 0)

    def assert_only_sockets(self, server):
        ((rings, socket_bytes),) = server.observations
        self.assertEqual(rings, 0)
        self.assertGreater(socket_bytes, 0)

    def test_random_calls(self):
        server = self.cloakroom()
        variants = [f"{protocol} {mode}" for protocol in PROTOCOLS for mode in MODES]
        for seed, options in enumerate([*variants, "--VERIFY-KEY"]):
            with self.subTest(options):
                self.compare(server, transcript(server, "random", options.strip(), seed))
                self.assert_only_rings(server)

    def test_scenarios(self):
        server = self.cloakroom()
        scenarios = "large_values huge_mget lifecycle threads fork restart stopped_server noreply"
        for scenario in scenarios.split():
            for protocol in PROTOCOLS:
                with self.subTest(scenario=scenario, protocol=protocol):
                    self.compare(server, transcript(server, scenario, protocol))
                    self.assert_only_rings(server)

    def test_noreply_requests_notice_a_killed_server(self):
        for server in (self.cloakroom(), self.cloakroom(unix=True)):
            self.compare(server, transcript(server, "noreply_after_kill"))
            self.assert_only_rings(server)

    def test_unix_socket(self):
        server = self.cloakroom(unix=True)
        for scenario in ("random", "restart"):
            self.compare(server, transcript(server, scenario))
            self.assert_only_rings(server)

    def test_fork_in_the_middle_of_a_request(self):
        server = self.cloakroom()
        self.run_client(server, transcript(server, "fork_mid_request"), harness.SANITIZED_PRELOAD)
        self.assert_only_rings(server)

    def test_pool_stays_on_sockets(self):
        server, second = self.cloakroom(), self.cloakroom()
        self.compare(server, transcript(server, "pool", second=second))
        self.assert_only_sockets(server)

    def test_server_added_later(self):
        server, second = self.cloakroom(), self.cloakroom()
        self.compare(server, transcript(server, "added_server", second=second))
        ((rings, socket_bytes),) = server.observations
        self.assertEqual(rings, 1)
        self.assertGreater(socket_bytes, 0)

    def test_other_servers_are_asked_once(self):
        for server in (self.memcached(), self.cloakroom(local=False)):
            for protocol in PROTOCOLS:
                self.compare(server, transcript(server, "random", protocol))
                self.assert_only_sockets(server)
                connections = []
                for preload in (None, harness.SANITIZED_PRELOAD):
                    before = server.stat("total_connections")
                    self.run_client(server, transcript(server, "reconnects", protocol), preload)
                    connections.append(server.stat("total_connections") - before)
                self.assertEqual(connections[1], connections[0] + 1)

    def test_another_server_at_the_offered_path(self):
        server, other = self.cloakroom(), self.cloakroom()
        os.replace(other.local, server.local)
        self.compare(server, transcript(server, "lifecycle"))
        self.assert_only_sockets(server)
        self.assertEqual(other.stat("cmd_set"), 0)

    def test_offers(self):
        with tempfile.TemporaryDirectory() as folder:
            self.assertEqual(subprocess.call([harness.BUILD / "preload_test", folder]), 0)

    def test_dlopen(self):
        server = self.cloakroom()
        self.run_client(server, [harness.BUILD / "plugin_host", server.port], harness.PRELOAD)
        self.assertEqual(server.observations, [(1, 0)] * 3)

    def test_process_without_libmemcached(self):
        script = "import socket, ssl; a, b = socket.socketpair(); a.send(b'x'); print(b.recv(1))"
        self.compare(self.cloakroom(), [sys.executable, "-c", script], harness.PRELOAD)

    def compare_script(self, interpreter, script):
        server = self.cloakroom()
        for protocol in ("text", "binary"):
            command = [interpreter, harness.ROOT / "test" / script, server.port, protocol]
            self.compare(server, command, harness.PRELOAD)
            self.assertEqual(server.observations, [(1, 0)] * 2)

    def test_pylibmc(self):
        self.require(sys.executable, "-c", "import pylibmc")
        self.compare_script(sys.executable, "pylibmc_client.py")

    def test_php(self):
        self.require("php", "--ri", "memcached")
        self.compare_script("php", "php_client.php")
