"""The SFTP servers, under OpenSSH's client with its default settings."""
import getpass, os, shutil, time
from harness import CACHE, HERE, IS_ROOT, MIB, bytes_in, emptied, free_port, make_file, make_folder, run, serving

JOBS = {  # name: the client's command, and the bytes that must arrive
    "sftp-get": ("get {remote}/big {local}/up/", 512 * MIB),
    "sftp-put": ("put {local}/big {remote}/up/", 512 * MIB),
    "sftp-get-small": ("get -r {remote}/thousand {local}/up/", 1000 * 4096),
    "sftp-put-small": ("put -r {local}/thousand {remote}/up/", 1000 * 4096),
}
# As root, sshd would need an account and a folder of its own on this machine.
USER = "daemon" if IS_ROOT else getpass.getuser()

OURS = """
const [module_, port, root, hostKey, clientKey] = process.argv.slice(1), {readFileSync} = require('fs');
const server = new (require(module_).FtpServer)({authenticateKey: ({key}) => key.matches(readFileSync(clientKey)) && {root}});
server.start({port: +port, host: '127.0.0.1', protocol: 'sftp', hostKeys: [readFileSync(hostKey)]});
"""


def sshd():
    return shutil.which(CACHE / "openssh-server/usr/sbin/sshd") or shutil.which("sshd")


def is_available(name):
    return bool(shutil.which("sftp") and {"ours": True, "rclone": shutil.which("rclone"), "sshd": sshd()}[name])


def key(name):
    if not (CACHE / name).exists():
        run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", CACHE / name)
        if IS_ROOT and name == "host-key":
            shutil.chown(CACHE / name, USER)
    return CACHE / name


def server_command(name, port, root):
    host_key, authorized = key("host-key"), f"{key('client-key')}.pub"
    if name == "ours":
        return ["node", "-e", OURS, HERE.parent, port, root, host_key, authorized]
    if name == "rclone":
        return ["rclone", "serve", "sftp", root, "--addr", f"127.0.0.1:{port}", "--key", host_key,
                "--authorized-keys", authorized, "--config", ""]
    settings = [f"ListenAddress=127.0.0.1:{port}", f"HostKey={host_key}", f"AuthorizedKeysFile={authorized}", "PidFile=none",
                "StrictModes=no", "PasswordAuthentication=no", "Subsystem=sftp internal-sftp"]
    return [sshd(), "-D", "-f", os.devnull, *(f"-o{setting}" for setting in settings)]


def measure(name, job_name, root, _options):
    """One run on a fresh server, after a first login, and for small files an unmeasured run.

    The time includes the client's start and its login.
    """
    (command, size), port = JOBS[job_name], free_port()
    make_file(root, "big", 512 * MIB)
    make_folder(root, "thousand", 1000, 4096)
    emptied(root / "up")
    client = ["sftp", "-F", "none", "-b", "-", "-P", port, "-i", key("client-key"), "-oIdentitiesOnly=yes", "-oIdentityAgent=none",
              "-oStrictHostKeyChecking=no", f"-oUserKnownHostsFile={os.devnull}", "-oLogLevel=ERROR", f"{USER}@127.0.0.1"]
    account = {"user": USER} if IS_ROOT and name == "sshd" else {}
    with serving(server_command(name, port, root), port, **account):
        request = command.format(local=root, remote=root if name == "sshd" else "").encode()
        run(*client, input=request if job_name.endswith("-small") else b"pwd")
        emptied(root / "up")
        started = time.perf_counter()
        run(*client, input=request)
        seconds = time.perf_counter() - started
        return seconds if bytes_in(root / "up") == size else None
