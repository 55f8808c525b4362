"""A Slurm cluster of three nodes, each with its own network, host name, /dev/shm and processes.

The nodes meet on a bridge inside the head's namespace, so nothing listens on this machine.
"""

import os
import signal
import subprocess
from pathlib import Path

import psutil
from helpers.support import DATA, ENVIRONMENT, wait_for

ADDRESSES = {"head": "10.99.0.100", "n1": "10.99.0.1", "n2": "10.99.0.2", "n3": "10.99.0.3"}
NAMESPACES = ["--net", "--uts", "--mount", "--ipc", "--pid"]
# The first process only reaps orphans. Killing it ends all the others, like a power cut.
BOOT = """
hostname "$1"; ip link set lo up; mount --bind "$2/hosts" /etc/hosts
mount -t tmpfs shm /dev/shm; mount -t sysfs sys /sys
echo ready; while :; do sleep 1000 & wait; done
"""


class Cluster:
    def __init__(self, folder):
        self.folder = Path(folder)
        self._machines = {}
        # Ranks on different nodes must reach each other, and there are more of them than cores.
        local = ("HYDRA_IFACE", "UCX_TLS", "FI_TCP_IFACE")
        self.environment = {k: v for k, v in ENVIRONMENT.items() if k not in local} | {
            "SLURM_CONF": str(self.folder / "slurm.conf"),
            "PATH": ENVIRONMENT["PATH"] + ":/usr/sbin",
            "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        }
        hosts = {"localhost": "127.0.0.1"} | ADDRESSES
        (self.folder / "hosts").write_text("".join(f"{a} {name}\n" for name, a in hosts.items()))
        (self.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        text = (DATA / "slurm.conf.in").read_text()
        (self.folder / "slurm.conf").write_text(text.replace("@DIR@", str(self.folder)))

    def __enter__(self):
        try:
            for name in ADDRESSES:
                self.boot(name)
            self.wait_for_nodes()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for name in list(self._machines):
            self._end(name)

    def _pid(self, name):
        return psutil.Process(self._machines[name].pid).children()[0].pid

    def _end(self, name):
        os.kill(self._pid(name), signal.SIGKILL)
        self._machines.pop(name).communicate(timeout=30)

    def on(self, name, *command):
        """The words that run a command on one machine."""
        enter = ["nsenter", "-t", str(self._pid(name)), *NAMESPACES, f"--wd={self.folder}"]
        return [*enter, *map(str, command)]

    def __call__(self, *command):
        """Run a command on the head."""
        return subprocess.run(
            self.on("head", *command), env=self.environment, stdin=subprocess.DEVNULL,
            capture_output=True, text=True, timeout=120,
        )  # fmt: skip

    def _shell(self, name, script):
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        subprocess.run(
            self.on(name, "sh", "-ec", script), env=self.environment, check=True, **quiet
        )

    def boot(self, name):
        (self.folder / name).mkdir(exist_ok=True)
        first_process = ["bash", "-ec", BOOT, "boot", name, self.folder]
        self._machines[name] = machine = subprocess.Popen(
            ["unshare", *NAMESPACES, "--kill-child", "--mount-proc", *first_process],
            env=self.environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True,
        )  # fmt: skip
        assert machine.stdout.readline() == "ready\n"
        link = f"ip address add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up"
        if name == "head":
            self._shell(name, f"ip link add name eth0 type bridge; {link}; slurmctld -c")
            return
        # A fixed hardware address keeps the others' ARP entries valid after a reboot.
        peer = f"peer name eth0 address 02:00:00:00:00:0{name[1]} netns {self._pid(name)}"
        self._wire(f"link add name to-{name} type veth {peer}")
        self._wire(f"link set to-{name} master eth0 up")
        self._shell(name, f"{link}; slurmd")

    def _wire(self, arguments):
        command = ["nsenter", "-t", str(self._pid("head")), "--net", "ip", *arguments.split()]
        subprocess.run(command, env=self.environment, check=True)

    def cut_power(self, name):
        self._wire(f"link delete to-{name}")  # first, so that no connection is closed politely
        self._end(name)

    def wait_for_nodes(self):
        wait_for(lambda: self("sinfo", "-h", "-N", "-o", "%T").stdout.split() == ["idle"] * 3)
