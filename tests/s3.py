"""An S3 server in a process of its own, behind a proxy that can delay, fail and cut requests.

Both listen on loopback only.
"""

import http.client
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3

LOOPBACK = "127.0.0.1"
KEY, SECRET = "dummy-key", "dummy-secret"
OWN_TOKEN = "of-the-proxy"


def environment(port):
    """Settings under which an AWS client talks to this port, and looks nowhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ENDPOINT_URL_S3": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": LOOPBACK,
        "no_proxy": LOOPBACK,
    }


class Server:
    """Fills and inspects buckets, past the proxy."""

    def __init__(self, port):
        self.port = port
        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=f"http://{LOOPBACK}:{port}",
            aws_access_key_id=KEY,
            aws_secret_access_key=SECRET,
        )

    def fill(self, bucket, files):
        self.client.create_bucket(Bucket=bucket)
        for key, data in files.items():
            self.client.put_object(Bucket=bucket, Key=key, Body=data)

    def keys(self, bucket, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [each["Key"] for page in pages for each in page.get("Contents", [])]

    def tree(self, bucket, prefix=""):
        return {
            key[len(prefix) :]: self.client.get_object(Bucket=bucket, Key=key)["Body"].read()
            for key in self.keys(bucket, prefix)
        }

    def open_uploads(self, bucket):
        uploads = self.client.list_multipart_uploads(Bucket=bucket).get("Uploads", [])
        return [each["Key"] for each in uploads]


@contextmanager
def server(**settings):
    with socket.create_server((LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", str(port)]
    env = os.environ | environment(port) | settings
    process = subprocess.Popen(
        command, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        while True:
            assert process.poll() is None, "moto's server did not start"
            with suppress(OSError), socket.create_connection((LOOPBACK, port)):
                break
            time.sleep(0.1)
        yield Server(port)
    finally:
        process.kill()
        process.wait()


class Proxy(ThreadingHTTPServer):
    """`fault(method, target)` gives None, "cut", or S3's answer: a body, or a (status, code).

    Like some compatible stores, it can refuse headers with a status, by how their names start.
    """

    request_queue_size = 128

    def __init__(self, upstream, delay):
        super().__init__((LOOPBACK, 0), _Forwarder)
        self.upstream, self.delay, self.port = upstream, delay, self.server_address[1]
        self.fault = lambda method, target: None
        self.requests, self.longest_answer = [], 0
        self.refused_headers = {}

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


@contextmanager
def proxy(upstream, delay=0.0):
    with Proxy(upstream, delay) as running:
        threading.Thread(target=running.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield running
        finally:
            running.shutdown()


class _Forwarder(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path))
        time.sleep(self.server.delay)
        fault = self.server.fault(self.command, self.path)
        for start, status in self.server.refused_headers.items():
            if any(name.lower().startswith(start) for name in self.headers):
                fault = status, "NotImplemented" if status == 501 else "InvalidArgument"
        if isinstance(fault, bytes):
            status, headers, data = 200, [("Content-Length", str(len(fault)))], fault
        else:
            status, headers, data = _error(*fault) if isinstance(fault, tuple) else self.ask(body)
        self.server.longest_answer = max(self.server.longest_answer, len(data))
        self.close_connection = fault == "cut"
        if fault == "cut" and not data:
            return
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() != "connection":
                self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2] if fault == "cut" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward  # noqa: N815

    def ask(self, body):
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        connection = http.client.HTTPConnection(LOOPBACK, self.server.upstream)
        # S3 never gave out the token of a page that was answered in its place.
        target = self.path.replace(f"&continuation-token={OWN_TOKEN}", "")
        try:
            connection.request(self.command, target, body, headers)
            answer = connection.getresponse()
            return answer.status, answer.getheaders(), answer.read()
        finally:
            connection.close()


def _error(status, code):
    # Real servers quote the key and the host in some of their messages.
    text = f"<Error><Code>{code}</Code><Message>{KEY} at {LOOPBACK}</Message></Error>".encode()
    return status, [("Content-Length", str(len(text)))], text
