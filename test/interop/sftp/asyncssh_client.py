"""Does one operation with AsyncSSH. Reads the job as JSON, and prints the result as JSON."""

import asyncio
import json
import os
import sys

import asyncssh


async def names(sftp, folder):
    return await sftp.listdir(folder)


async def resume_upload(sftp, name):
    with open(name, "rb") as local:
        async with sftp.open(name, "ab") as remote:
            local.seek((await remote.stat()).size)
            await remote.write(local.read())


async def resume_download(sftp, name):
    with open(name, "ab") as local:
        async with sftp.open(name, "rb") as remote:
            local.write(await remote.read(offset=os.path.getsize(name)))


async def main(job):
    login = {"username": job["user"], "password": job.get("password"), "client_keys": job.get("keyFile")}
    async with asyncssh.connect(job["host"], job["port"], known_hosts=job["knownHostsFile"], **login) as ssh:
        async with ssh.start_sftp_client() as sftp:
            own = globals().get(job["operation"])
            result = own(sftp, *job["args"]) if own else getattr(sftp, job["operation"])(*job["args"])
            print(json.dumps(await result))


asyncio.run(main(json.load(sys.stdin)))
