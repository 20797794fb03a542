"""Uploads over TLS 1.3 and closes without reading, as some devices do. Arguments: ftp|bare PORT SIZE."""
import ftplib, socket, ssl, sys

kind, port, size = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
context.minimum_version = ssl.TLSVersion.TLSv1_3

if kind == "ftp":
    control = ftplib.FTP_TLS(context=context)
    control.connect("127.0.0.1", port)
    control.login("user", "secret")
    control.prot_p()
    data = control.transfercmd("STOR upload")
else:
    data = context.wrap_socket(socket.create_connection(("127.0.0.1", port)))

data.sendall(bytes(size))
data.close()
if kind == "ftp":
    print(control.getline())
