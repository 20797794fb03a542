"""What every table needs: the peers, a server on a free port, and runs in which the servers take turns."""
import contextlib, ctypes, os, random, shutil, signal, socket, statistics, subprocess, sys, tempfile, time
from pathlib import Path

HERE = Path(__file__).resolve().parent
CACHE = Path(tempfile.gettempdir()) / f"ftpd-bench-{os.getuid()}"
MIB = 1 << 20
IS_ROOT = os.getuid() == 0
CLONE_NEWNET = 0x40000000


def shell(command):
    result = subprocess.run(command, shell=True, cwd=CACHE, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{command} failed:\n{result.stderr}")


def install():
    CACHE.mkdir(exist_ok=True)
    if not (CACHE / "installed").exists():
        if IS_ROOT and shutil.which("apt-get"):
            shell("apt-get update && apt-get install -y gcc openssl libssl-dev libwrap0 iproute2 python3-pyftpdlib python3-openssl"
                  " openssh-client rclone")
            # Unpacked, not installed, which would start them as services.
            for package in "vsftpd", "openssh-server":
                shell(f"apt-get download {package} && dpkg -x {package}_*.deb {package}")
        shell("npm init -y && npm install --ignore-scripts ftpd@0.2.16 ftp-srv@4.6.3")
        shell("openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout tls.pem -out crt && cat crt >>tls.pem")
        shell("mkdir -p empty && touch installed")
    shell(f"cc -O2 -pthread '{HERE}/ftpload.c' -o ftpload -lssl -lcrypto")


def make_file(root, name, size):
    if not (root / name).exists():
        (root / name).write_bytes(os.urandom(min(size, MIB)) * max(1, size // MIB))
        os.sync()


def make_folder(root, name, count, size=0):
    if not (root / name).exists():
        (root / name).mkdir()
        for number in range(count):
            (root / name / f"scan-{number * 7919 % count}.jpg").write_bytes(os.urandom(size))
        os.sync()


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    folder.chmod(0o777)
    return folder


def bytes_in(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def words(*command):
    return [str(word) for word in command]


def run(*command, timeout=60, **options):
    return subprocess.run(words(*command), capture_output=True, timeout=timeout, check=True, **options).stdout


def free_port():
    """As root, in a new network namespace: closed sockets hold their ports for a minute, which would slow the next server."""
    if IS_ROOT and shutil.which("ip") and ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0:
        run("ip", "link", "set", "lo", "up")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(command, port, **options):
    """Gives the server's process id, once it greets."""
    quiet = dict(stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    server = subprocess.Popen(words(*command), start_new_session=True, **quiet, **options)
    try:
        for _ in range(400):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=5) as probe:
                probe.recv(200)
                break
            time.sleep(0.025)
        yield server.pid
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def attempt(measure, name, job):
    """None where the server fails the job."""
    try:
        return measure(name, job)
    except subprocess.SubprocessError as error:
        print(f"  {name}: {(error.stderr or b'timed out').decode().splitlines()[0]}", file=sys.stderr)
        return None


def table(servers, jobs, runs, measure, out):
    """Prints and returns the medians. The ratio is the first server's over the best other's."""
    width = max(11, *(len(name) + 2 for name in servers))
    line = lambda first, cells: print(f"{first:18}" + "".join(f"{cell:>{width}}" for cell in cells), file=out, flush=True)
    line("job", [*servers, "ratio"])
    results = {}
    for job in jobs:
        figures = {name: [] for name in servers}
        for _ in range(runs):
            # In a fixed order one server would always follow the slowest, and find the machine's caches cold.
            for name in random.sample(servers, len(servers)):
                if None not in figures[name]:
                    figures[name].append(attempt(measure, name, job))
        row = results[job] = {name: None if None in all else statistics.median(all) for name, all in figures.items()}
        first, *others = (value for name, value in row.items() if name != "bare" or name == servers[0])
        best = min(filter(None, others), default=None)
        cells = ["fails" if value is None else f"{value:.3f}" for value in row.values()]
        line(job, [*cells, f"{first / best:.2f}" if first and best else ""])
    return results
