"""Runs one operation with ftplib. Reads the request as JSON, and prints the result as JSON."""

import ftplib
import json
import ssl
import sys


class Operations:
    def __init__(self, ftp):
        self.ftp = ftp
        self.rename = ftp.rename
        self.delete = ftp.delete

    def upload(self, name):
        with open(name, "rb") as file:
            self.ftp.storbinary(f"STOR {name}", file)

    def download(self, name):
        with open(name, "wb") as file:
            self.ftp.retrbinary(f"RETR {name}", file.write)

    def resume_upload(self, name):
        offset = self.ftp.size(name)
        with open(name, "rb") as file:
            file.seek(offset)
            self.ftp.storbinary(f"STOR {name}", file, rest=offset)

    def resume_download(self, name):
        with open(name, "ab") as file:
            self.ftp.retrbinary(f"RETR {name}", file.write, rest=file.tell())

    def names(self, folder):
        self.ftp.cwd(folder)
        return self.ftp.nlst()

    def mlsd(self):
        return dict(self.ftp.mlsd(facts=["type", "size", "modify"]))

    def abort_download(self, name):
        self.ftp.voidcmd("TYPE I")
        with self.ftp.transfercmd(f"RETR {name}") as data:
            data.recv(1024)
            replies = [self.ftp.abort(), self.ftp.getresp()]
        return {"replies": replies, "namesAfterwards": self.ftp.nlst()}


def connect(request):
    is_secure = request["security"] == "explicit"
    ftp = ftplib.FTP_TLS(context=ssl.create_default_context(cafile=request["caFile"])) if is_secure else ftplib.FTP()
    ftp.connect(request["host"], request["port"])
    ftp.login(request["user"], request["password"])
    if is_secure:
        ftp.prot_p()
    ftp.set_pasv(not request["isActive"])
    return ftp


def main():
    request = json.load(sys.stdin)
    ftp = connect(request)
    result = getattr(Operations(ftp), request["operation"])(*request["args"])
    ftp.quit()
    json.dump(result, sys.stdout)


main()
