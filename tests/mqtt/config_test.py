import socket
import subprocess

from fleet import FleetCase


class Config(FleetCase):
    def check(self, **keys):
        self.configure(**keys)
        return subprocess.run([*self.bridge.command, "--check"], capture_output=True, text=True)

    def test_a_wrong_key_is_refused_with_its_cause_and_no_password(self):
        two_lines = self.folder / "two"
        two_lines.write_text("boat\ns3cret\n")
        for keys, complaint in [
                ({"broker": None}, "'broker' must be like"),
                ({"broker": "broker.example"}, "'broker' must be like"),
                ({"broker": "mqtt://h:70000"}, "'broker' must be like"),
                ({"broker": "mqtt://::1"}, "'broker' must be like"),
                ({"broker": "mqtt://u:s3cret@h"}, "takes no login"),
                ({"password": "s3cret"}, "give 'password_file'"),
                ({"password_file": two_lines}, "needs 'username'"),
                ({"username": "u", "password_file": two_lines}, "on one line"),
                ({"username": "u", "password_file": "s3cret"}, "must be a full path"),
                ({"username": "u", "password_file": self.folder / "none"}, "No such file"),
                ({"ca_file": two_lines}, "needs an mqtts:// broker"),
                ({"broker": "mqtts://h", "cert_file": two_lines}, "give both"),
                ({"prefix": "a/#"}, "'prefix' must be like"),
                ({"prefix": "a/"}, "'prefix' must be like"),
                ({"devices": None}, "'devices' is missing"),
                ({"devices": ["a/b"]}, "not a device's name"),
                ({"devices": ["a", "a"]}, "given twice"),
                ({"writable": ["lampe"]}, "did you mean 'lamp'?"),
                ({"writeable": ["lamp"]}, "did you mean 'writable'?"),
                ({"version": 4}, "3.1.1"),
                ({"keep_alive_s": 4}, "from 5")]:
            with self.subTest(keys):
                outcome = self.check(**keys)
                self.assertEqual(outcome.returncode, 1)
                self.assertRegex(outcome.stderr, r"bridge\.toml:\d+: \[mqtt\]")
                self.assertIn(complaint, outcome.stderr)
                self.assertNotIn("s3cret", outcome.stderr)

    def test_what_has_one_meaning_is_taken(self):
        for keys in {"version": 5}, {"broker": "mqtts://[::1]/"}, {"broker": "mqtt://[::1]:1"}:
            self.assertIn("MQTT devices: 1", self.check(**keys).stdout)
        self.assertFalse((self.folder / "bridge").exists())

    def test_the_prefix_is_the_hosts_name_and_nothing_is_writable_unless_given(self):
        self.start(prefix=None)
        prefix = f"hwd/{socket.gethostname()}"
        self.watcher.next(f"{prefix}/lamp/state")
        self.watcher.publish(f"{prefix}/lamp/set", "on")
        reply = self.watcher.next(f"{prefix}/rpc/reply")
        self.assertEqual(reply["error"]["data"]["name"], "denied")
