"""Runs commands with the network shut, and prints their exit codes and what they attempted."""

import json
import socket
import sys

import juliapkg
from click.testing import CliRunner

from pynmopec.cli import main

NETWORK = ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto")
attempts = []


def refuse(what):
    attempts.append(what)
    raise PermissionError(what)


def audit(event, arguments):
    if event.startswith(NETWORK):
        refuse(event)


if __name__ == "__main__":
    juliapkg.resolve = juliapkg.deps.resolve = lambda *_, **__: refuse("juliapkg.resolve")
    sys.addaudithook(audit)
    with socket.socket() as server, socket.socket() as client:  # the guard must see a connection
        server.bind(("127.0.0.1", 0))
        try:
            client.connect(server.getsockname())
        except PermissionError:
            attempts.remove("socket.connect")
    codes = [CliRunner().invoke(main, line.split()).exit_code for line in json.loads(sys.argv[1])]
    print(json.dumps([codes, attempts]))
