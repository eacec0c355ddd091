"""A real one-node SLURM on the loopback interface, with its own key, sockets, ports and state."""

import getpass
import ipaddress
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from program import ENVIRONMENT

# Short delays throughout: a requeued job waits for its credential to expire.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
PlugStackConfig={folder}/plugstack.conf
TmpFS={folder}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerType=sched/builtin
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=10
JobRequeue=0
NodeName=node NodeHostname={host} NodeAddr={address} CPUs=8
PartitionName=closed Nodes=node Default=YES State=INACTIVE
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=tests Nodes=node GraceTime=600
PartitionName=urgent Nodes=node PriorityTier=2
"""


def wait_until(condition, what, timeout=180):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return found


def loopback_host():
    """The daemons listen on the address of the host's name. Returns a name whose address is a loopback one,
    that address, and the words that start a daemon under that name."""
    try:
        address = socket.gethostbyname(socket.gethostname())
        if ipaddress.ip_address(address).is_loopback:
            return socket.gethostname().split(".")[0], address, []
    except socket.gaierror:
        pass
    renamed = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "sh"]
    return "localhost", "127.0.0.1", renamed


def free_ports(address):
    with socket.create_server((address, 0)) as first, socket.create_server((address, 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


@contextmanager
def daemon(words, environment):
    process = subprocess.Popen(words, env=environment, stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class Cluster:
    def __init__(self, folder):
        # Nothing of a real cluster's settings may reach this one, or the other way round.
        foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_", "SCONTROL_")
        self.environment = {key: value for key, value in ENVIRONMENT.items() if not key.startswith(foreign)}
        self.environment.update(
            SLURM_CONF=str(folder / "slurm.conf"),
            OMPI_MCA_btl="self,vader",
            OMPI_MCA_pml="ob1",
            PATH=os.environ["PATH"] + ":/usr/sbin",
        )

    def __call__(self, *words, check=True):
        return subprocess.run(
            words, env=self.environment, check=check, stdout=subprocess.PIPE, text=True, timeout=60
        ).stdout.strip()

    def field(self, job, name):
        return self("squeue", "--noheader", "--states=all", f"--jobs={job}", f"--Format={name}")

    def final_state(self, job):
        ends = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")
        wait_until(lambda: time.sleep(0.2) or self.field(job, "State") in ends, f"job {job} ends")
        return self.field(job, "State")

    def cancel_all(self):
        self("scancel", f"--user={getpass.getuser()}")
        wait_until(lambda: not self("squeue", "--noheader"), "the queue is empty")


@contextmanager
def running_cluster():
    host, address, launcher = loopback_host()
    # The path of a socket must be short, which that of pytest's folder is not.
    with TemporaryDirectory(prefix="slurm-") as name, ExitStack() as stack:
        folder = Path(name)
        cluster = Cluster(folder)
        for part in ("state", "spool"):
            (folder / part).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=host, address=address, ports=free_ports(address), user=getpass.getuser(), folder=folder
            )
        )

        def start(*words):
            return stack.enter_context(daemon([*launcher, *words], cluster.environment))

        def node_is_idle():
            assert all(process.poll() is None for process in daemons), "a daemon has died; see its messages"
            return cluster("sinfo", "--noheader", "--partition=tests", "--format=%T", check=False) == "idle"

        folder.chmod(0o711)  # munged wants its socket open to all.
        daemons = [
            start(
                "munged",
                "--foreground",
                f"--socket={folder}/munge.socket",
                *(f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")),
            )
        ]
        wait_until((folder / "munge.socket").exists, "munged listens", timeout=30)
        daemons += [start("slurmctld", "-D"), start("slurmd", "-D", "-N", "node")]
        wait_until(node_is_idle, "the node is up", timeout=60)
        stack.callback(cluster.cancel_all)
        yield cluster
