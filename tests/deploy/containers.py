"""Follow the Dockerfile and the Compose file without an engine: containers become folders."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path
from string import Template

ROOT = Path(__file__).parents[2]

_IMAGE_PATHS = re.compile(r"(?<![\w/])/(?=(?:opt|usr/src|var/cache)/hopwatch)")
_FOR_PIP = ("HOME", "PIP_", "SSL_", "REQUESTS_", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")


def run(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done.stdout


def compose_services(**variables):
    """As `docker compose config` has them, with every profile."""
    command = [Path(sys.executable).with_name("docker-compose"), "--env-file", os.devnull]
    command += ["--profile", "demo", "config", "--format", "json"]
    return json.loads(run(command, cwd=ROOT, env={"PATH": os.defpath, **variables}))["services"]


def instructions():
    lines = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [line.split(maxsplit=1) for line in lines if line and not line.startswith("#")]


class Image:
    """Built under `folder` by the Dockerfile's own commands, on Debian's Python. Needs root."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {"PATH": os.defpath, "HOME": "/nonexistent"}
        self.launcher, self.entrypoint, self.command = [], [], []
        for name, argument in instructions():
            self._follow(name, _IMAGE_PATHS.sub(f"{folder}/", argument))

    def _follow(self, name, argument):
        match name:
            case "ENV":
                pairs = shlex.split(Template(argument).substitute(self.environment))
                self.environment |= dict(pair.split("=", 1) for pair in pairs)
            case "COPY":
                *sources, target = argument.split()
                for source in sources:
                    _copy(source, Path(target))
            case "RUN":
                kept = {k: v for k, v in os.environ.items() if k.upper().startswith(_FOR_PIP)}
                environment = self.environment | ({} if self.launcher else kept)
                run([*self.launcher, "sh", "-c", argument], env=environment, cwd=os.sep)
            case "USER":
                user, group = argument.split(":")
                self.launcher = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups"]
                self.launcher += ["--pdeathsig=keep", "env", "--chdir=/"]
            case "ENTRYPOINT":
                self.entrypoint = json.loads(argument)
            case "CMD":
                self.command = json.loads(argument)
            case _:
                assert name in ("FROM", "EXPOSE"), f"teach this test {name}"


def _copy(source, target):
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert any(fnmatch(source, one) for one in allowed), f".dockerignore hides {source}"
    target.mkdir(parents=True, exist_ok=True)
    if (ROOT / source).is_dir():
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / source, target, ignore=ignore, dirs_exist_ok=True)
    else:
        shutil.copy(ROOT / source, target)


class Container:
    """A service's mounts, under `folder`. `addresses` maps what Compose says to what is here."""

    def __init__(self, name, service, folder, addresses):
        self.service, self._root, self._addresses = service, folder / name, addresses
        tops = {Path(mount["target"]).parts[1] for mount in service["volumes"]}
        self._mounted = re.compile(rf"(?<![\w/])/(?=(?:{'|'.join(tops)})\b)")
        for mount in service["volumes"]:
            target = self.path(mount["target"])
            target.parent.mkdir(parents=True, exist_ok=True)
            if mount["type"] == "volume":
                (volume := folder / "volumes" / mount["source"]).mkdir(parents=True, exist_ok=True)
                target.symlink_to(volume)
            else:
                self._bind(Path(mount["source"]), target)

    def path(self, inside):
        return self._root / inside.lstrip("/")

    def moved(self, text):
        for theirs, ours in self._addresses.items():
            text = text.replace(theirs, ours)
        return self._mounted.sub(f"{self._root}/", text)

    def words(self, key):
        return [self.moved(word) for word in self.service[key]]

    @property
    def environment(self):
        given = self.service["environment"].items()
        return {name: self.moved(value) for name, value in given if value is not None}

    @property
    def health_check(self):
        kind, *words = (
            self.moved(w).replace("$$", "$") for w in self.service["healthcheck"]["test"]
        )
        return ["sh", "-c", *words] if kind == "CMD-SHELL" else words

    def _bind(self, source, target):
        if source.is_dir():
            target.mkdir()
            for child in source.iterdir():
                self._bind(child, target / child.name)
        else:
            target.write_text(self.moved(source.read_text()))
