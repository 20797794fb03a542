"""Does one operation with paramiko. Reads the job as JSON, and prints the result as JSON."""

import json
import shutil
import sys

import paramiko


def upload(sftp, name):
    sftp.put(name, name)


def download(sftp, name):
    sftp.get(name, name)


def names(sftp, folder):
    return sftp.listdir(folder)


def rename(sftp, old, new):
    sftp.rename(old, new)


def remove(sftp, name):
    sftp.remove(name)


def resume_upload(sftp, name):
    with open(name, "rb") as local, sftp.open(name, "ab") as remote:
        local.seek(remote.tell())
        shutil.copyfileobj(local, remote)


def resume_download(sftp, name):
    with open(name, "ab") as local, sftp.open(name, "rb") as remote:
        remote.seek(local.tell())
        shutil.copyfileobj(remote, local)


job = json.load(sys.stdin)
with paramiko.SSHClient() as ssh:
    ssh.load_system_host_keys(job["knownHostsFile"])
    ssh.connect(job["host"], job["port"], job["user"], job.get("password"), key_filename=job.get("keyFile"))
    print(json.dumps(globals()[job["operation"]](ssh.open_sftp(), *job["args"])))
