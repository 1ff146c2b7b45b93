"""The Compose file and the Kubernetes manifests, as their tools would read them."""

import re
import subprocess

import yaml

from tests.support.tools import ROOT, program

DEPLOY = ROOT / "deploy"


def read_compose():
    """With every variable at its default."""
    text = (DEPLOY / "compose/compose.yaml").read_text()
    return yaml.safe_load(re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text))


def kustomize(folder):
    """The objects that a kustomization makes, by kind and name."""
    done = subprocess.run([program("kubectl"), "kustomize", folder], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    objects = yaml.load_all(done.stdout, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return {(item["kind"], item["metadata"]["name"]): item for item in objects}


def pod_of(objects, name):
    return objects["Deployment", f"cellgauge-{name}"]["spec"]["template"]
