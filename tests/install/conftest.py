"""Fixtures for scripts/test-install: a server, and containers that buildah runs in a chroot."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from toolkit.cluster import Cluster
from toolkit.process import LOOPBACK, Daemon, clean_environment


class Buildah:
    """It has a store of its own that holds the image `base`, and never pulls."""

    def __init__(self, folder):
        self.folder = folder
        self.command = ["buildah", "--storage-driver=vfs", f"--root={folder}/store",
                        f"--runroot={folder}/run"]
        empty = self("from", "scratch")
        self("add", empty, os.environ["BASE_TAR"], "/")
        self("commit", "--rm", empty, "base")

    def __call__(self, *arguments):
        return subprocess.run([*self.command, *arguments], check=True, stdout=subprocess.PIPE,
                              stdin=subprocess.DEVNULL, text=True,
                              env=clean_environment()).stdout.strip()


class Container:
    """It shares the machine's network."""

    def __init__(self, buildah, image):
        self.buildah = buildah
        self.name = buildah("from", "--pull-never", image)
        self.root = Path(buildah("mount", self.name))

    def _command(self, command, environment, options):
        return [*self.buildah.command, "run", "--isolation=chroot", *options,
                *(f"--env={name}={value}" for name, value in environment.items()),
                self.name, "--", *command]

    def attempt(self, *command, options=(), **environment):
        done = subprocess.run(self._command(command, environment, options), text=True,
                              stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, env=clean_environment())
        print(command, done.stdout[-4000:], sep="\n")
        return done

    def shell(self, script):
        done = self.attempt("bash", "-ec", script, DEBIAN_FRONTEND="noninteractive")
        assert done.returncode == 0
        return done.stdout

    @contextmanager
    def running(self, *command, options=(), **environment):
        log = Path(tempfile.mkdtemp(dir=self.buildah.folder)) / "log"
        daemon = Daemon(self._command(command, environment, options), log)
        try:
            yield daemon
        finally:
            daemon.stop()
            print(daemon.log()[-4000:])


@pytest.fixture(scope="session")
def buildah():
    folder = Path(tempfile.mkdtemp(prefix="pgencore-install-"))
    try:
        yield Buildah(folder)
    finally:
        shutil.rmtree(folder)


@pytest.fixture
def container_of(buildah):
    return lambda image: Container(buildah, image)


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as cluster:
        cluster.sql("CREATE ROLE app LOGIN PASSWORD 'secret'; CREATE DATABASE shop OWNER app")
        cluster.url = f"postgres://app:secret@{LOOPBACK}:{cluster.port}/shop"
        yield cluster
