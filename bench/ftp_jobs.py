"""The FTP servers, and the jobs that ftpload.c gives them."""
import subprocess
from pathlib import Path
from harness import CACHE, HERE, MIB, bytes_in, emptied, free_port, make_file, make_folder, run, serving, words

PYTHON = "/usr/bin/python3"  # the one that Debian's pyftpdlib is installed for
JOBS = {  # name: ftpload's JOB CLIENTS ROUNDS PATH BYTES [tls]
    "get": ("retr", 1, 4, "big", 512 * MIB),
    "put": ("stor", 1, 1, "up/f", 1024 * MIB),
    "get-tls": ("retr", 1, 2, "big", 512 * MIB, "tls"),
    "put-tls": ("stor", 1, 1, "up/f", 512 * MIB, "tls"),
    "get-small": ("retr", 16, 250, "small", 4096),
    "put-small": ("stor", 16, 250, "up/f", 4096),
    "put-small-cold": ("stor", 16, 250, "up/f", 4096),
    "camera": ("camera", 16, 125, "up/f", 200_000),
    "camera-tls": ("camera", 16, 25, "up/f", 200_000, "tls"),
    "put-small-tls": ("stor", 16, 50, "up/f", 4096, "tls"),
    "get-200-clients": ("retr", 200, 1, "medium", 10 * MIB),
    "list-20k": ("list", 1, 3, "many", 20000),
    "list-1k": ("list", 1, 60, "some", 1000),
    "login": ("login", 16, 150, "-", 0),
    "idle-kib": ("idle", 1000, 0, "-", 0),
}

NODEFTPD_API = """
const [module_, port, root, pem, custom] = process.argv.slice(1), key = require('fs').readFileSync(pem);
const fs = custom === 'fs' ? {...require('fs')} : undefined;
const uploadQueue = custom === 'queue' ? {folder: root + '/queue', handler() {}} : undefined;
const server = new (require(module_).FtpServer)('127.0.0.1', {getInitialCwd: () => '/', getRoot: () => root,
  tlsOptions: {key, cert: key}, allowUnauthorizedTls: true, ...(uploadQueue && {uploadQueue})});
server.on('client:connected', (c) => {
  c.on('command:user', (user, ok) => ok());
  c.on('command:pass', (pass, ok) => ok('ftp', fs));
});
server.listen(+port, '127.0.0.1');
"""
PYFTPDLIB = """
import logging, sys
from pyftpdlib import authorizers, handlers, servers
port, root, pem = sys.argv[1:]
logging.basicConfig(level=logging.ERROR)
handler = handlers.TLS_FTPHandler if pem != '-' else handlers.FTPHandler
handler.certfile, handler.authorizer = pem, authorizers.DummyAuthorizer()
handler.authorizer.add_user('ftp', 'ftp', root, perm='elradfmw')
server = servers.FTPServer(('127.0.0.1', int(port)), handler, backlog=511)
server.max_cons = 0
server.serve_forever()
"""
VSFTPD = """listen=YES listen_address=127.0.0.1 listen_port={port} anonymous_enable=YES anon_root={root}
ftp_username=daemon write_enable=YES anon_upload_enable=YES anon_other_write_enable=YES max_clients=0 max_per_ip=0
secure_chroot_dir={empty} seccomp_sandbox=NO ssl_enable={tls} allow_anon_ssl=YES rsa_cert_file={pem}
ssl_ciphers=HIGH require_ssl_reuse=NO isolate=NO isolate_network=NO pasv_min_port=20001 pasv_max_port=30000"""


def is_available(name):
    if name == "pyftpdlib":
        return subprocess.run(f"{PYTHON} -c 'import pyftpdlib'", shell=True, capture_output=True).returncode == 0
    return name != "vsftpd" or (CACHE / "vsftpd").exists()


def server_command(name, port, root, tls=False, baseline=None):
    pem, modules = CACHE / "tls.pem", CACHE / "node_modules"
    if name == "vsftpd":
        settings = VSFTPD.format(port=port, root=root, pem=pem, empty=CACHE / "empty", tls="YES" if tls else "NO")
        (CACHE / "vsftpd.conf").write_text("\n".join(settings.split()) + "\n")
        return [CACHE / "vsftpd/usr/sbin/vsftpd", CACHE / "vsftpd.conf"]
    if name == "pyftpdlib":
        return [PYTHON, "-c", PYFTPDLIB, port, root, pem if tls else "-"]
    if name == "bare":
        return ["node", HERE / "bare-server.js", port, root, pem]
    if "-srv" in name:
        package = HERE.parent / "ftp-srv" if name.startswith("ours") else modules / "ftp-srv"
        return ["node", HERE / "ftp-srv-program.js", package, port, root, pem, name.partition("-srv-")[2]]
    package, _, custom = name.partition("-")
    folder = {"ours": HERE.parent, "ftpd": modules / "ftpd", "baseline": baseline}[package]
    return ["node", "-e", NODEFTPD_API, folder, port, root, pem, custom]


def memory_kib(pid):
    """Proportional set size of a process and its descendants, so that forking servers count in full."""
    process = Path(f"/proc/{pid}")
    try:
        own = next(int(line.split()[1]) for line in (process / "smaps_rollup").open() if line.startswith("Pss:"))
        children = (process / f"task/{pid}/children").read_text().split()
    except (ProcessLookupError, FileNotFoundError):
        return 0  # a child that served the warm-up has just exited
    return own + sum(map(memory_kib, children))


def prepare(root, job):
    kind, _, _, path, amount, *_ = job
    make_file(root, "small", 4096)
    if kind == "retr":
        make_file(root, path, amount)
    if kind == "list":
        make_folder(root, path, amount)
    emptied(root / "up")
    emptied(root / "queue")


def load(port, job, timeout=60):
    return float(run(CACHE / "ftpload", port, *job, timeout=timeout))


def is_stored(root, job):
    kind, clients, rounds, _, size, *_ = job
    return kind not in ("stor", "camera") or bytes_in(root / "up") == clients * rounds * size


def measure(name, job_name, root, options):
    """One run on a fresh server. Servers run for months, so a job of many short requests is first run once unmeasured."""
    job, port = JOBS[job_name], free_port()
    tls = job[5:]
    prepare(root, job)
    with serving(server_command(name, port, root, tls, options.baseline), port) as pid:
        load(port, ("retr", 4, 10, "small", 4096, *tls), timeout=20)
        if job[0] == "idle":
            before = memory_kib(pid)
            with subprocess.Popen(words(CACHE / "ftpload", port, *job), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
                return (memory_kib(pid) - before) / job[1] if holder.stdout.readline() else None
        if job[2] >= 25 and not job_name.endswith("-cold"):
            load(port, job)
            emptied(root / "up")
        seconds = load(port, job)
        return seconds if is_stored(root, job) else None
