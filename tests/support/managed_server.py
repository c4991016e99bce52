"""Stands in for a managed server with RedisJSON, whose INFO lists no modules. It prints the key of each RESTORE."""

import socketserver
import sys

INFO = b"# Server\r\nredis_version:7.2.4\r\nredis_mode:standalone\r\nrole:master\r\n"


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        while count := self.rfile.readline():
            words = [self.rfile.read(int(self.rfile.readline()[1:]) + 2)[:-2] for _ in range(int(count[1:]))]
            if words[0] == b"INFO":
                self.wfile.write(b"$%d\r\n%s\r\n" % (len(INFO), INFO))
            elif words[0] == b"RESTORE" and words[3]:
                print(words[1].decode(), flush=True)
                self.wfile.write(b"+OK\r\n")
            elif words[0] == b"RESTORE":
                self.wfile.write(b"-ERR Invalid TTL value, must be >= 0\r\n")
            else:
                self.wfile.write(b"-ERR unknown command\r\n")


socketserver.ThreadingUnixStreamServer(sys.argv[1], Handler).serve_forever()
