"""Brings up Kubernetes: the control plane and DNS on the head, and containerd and a kubelet on each node."""

import hashlib
import io
import json
import os
import subprocess
import tarfile
from contextlib import contextmanager

from tests.clusters import programs
from tests.clusters.hosts import ADDRESSES, lan

_HEAD = ADDRESSES["head"]
_PODS = {"node1": "10.79.1.0/24", "node2": "10.79.2.0/24"}
_PAUSE = "localhost/pause:1"
_CONTAINERD = """
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{pause}"
restrict_oom_score_adj = true
disable_apparmor = true
disable_hugetlb_controller = true
cni = {{ bin_dir = "{plugins}", conf_dir = "{networks}" }}
"""
_KUBELET = {
    "apiVersion": "kubelet.config.k8s.io/v1beta1",
    "kind": "KubeletConfiguration",
    "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
    "authorization": {"mode": "AlwaysAllow"},
    "cgroupDriver": "cgroupfs",
    "oomScoreAdj": 0,
    "failSwapOn": False,
    "volumePluginDir": "/var/lib/volume-plugins",
    "resolvConf": "",
    "clusterDNS": [_HEAD],
    "clusterDomain": "cluster.local",
    "imageGCHighThresholdPercent": 100,
    "evictionHard": {"memory.available": "10Mi"},
    "featureGates": {"KubeletInUserNamespace": True},
}


@contextmanager
def cluster(folder, images):
    """Yields the head, on which kubectl works, and the two nodes. Only headless Services work, with no kube-proxy."""
    installed = programs.kubernetes()
    with lan(folder, [installed / "bin"]) as (head, *nodes):
        for host in (head, *nodes):
            host.environment["KUBECONFIG"] = str(folder / "kubeconfig")
            for node in nodes:
                if node is not host:
                    host.run("ip", "route", "add", _PODS[node.name], "via", node.address)
        _write_pause_image(folder)
        for node in nodes:
            _start_runtime(node, installed / "lib/cni", [folder / "pause.tar", images.archive])
        _start_control_plane(head, folder)
        (folder / "kubelet.json").write_text(json.dumps(_KUBELET))
        for node in nodes:
            files = ["--config", folder / "kubelet.json", "--kubeconfig", folder / "kubeconfig"]
            node.serve("kubelet", *files, "--node-ip", node.address)
        head.await_output(lambda text: text.split().count("Ready") == 2, "kubectl", "get", "nodes")
        yield head, nodes


def _start_control_plane(head, folder):
    key, certificate, token = folder / "server.key", folder / "server.crt", os.urandom(16).hex()
    subject = ["-subj", "/CN=head", "-addext", f"subjectAltName=IP:{_HEAD}"]
    head.run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *subject)
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    server = {"server": f"https://{_HEAD}:6443", "certificate-authority": str(certificate)}
    configuration = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
        "current-context": "test",
    }
    (kubeconfig := folder / "kubeconfig").write_text(json.dumps(configuration))

    head.serve("etcd", "--data-dir=/var/lib/etcd", "--unsafe-no-fsync")
    head.serve(
        "kube-apiserver",
        "--etcd-servers=http://127.0.0.1:2379",
        f"--bind-address={_HEAD}",
        f"--advertise-address={_HEAD}",
        f"--tls-cert-file={certificate}",
        f"--tls-private-key-file={key}",
        f"--token-auth-file={folder}/tokens.csv",
        "--authorization-mode=RBAC",
        "--service-cluster-ip-range=10.80.0.0/24",
        f"--service-account-key-file={key}",
        f"--service-account-signing-key-file={key}",
        "--service-account-issuer=https://head",
        "--kubelet-preferred-address-types=InternalIP",
    )
    head.await_output("ok".__eq__, "kubectl", "get", "--raw=/readyz")
    alone = [f"--kubeconfig={kubeconfig}", "--leader-elect=false", "--secure-port=0"]
    head.serve("kube-scheduler", *alone)
    head.serve(
        "kube-controller-manager",
        *alone,
        f"--service-account-private-key-file={key}",
        f"--root-ca-file={certificate}",
        "--flex-volume-plugin-dir=/var/lib/volume-plugins",
    )
    zone = f"cluster.local {{\nbind {_HEAD}\nkubernetes cluster.local {{\nkubeconfig {kubeconfig} test\n}}\n}}\n"
    (folder / "Corefile").write_text(zone)
    head.serve("coredns", "-conf", folder / "Corefile")


def _start_runtime(node, plugins, archives):
    (networks := node.folder / "networks").mkdir()
    addresses = {"type": "host-local", "subnet": _PODS[node.name]}
    bridge = {"type": "bridge", "isDefaultGateway": True, "hairpinMode": True, "ipam": addresses}
    (networks / "pods.conflist").write_text(json.dumps({"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]}))
    (node.folder / "containerd.toml").write_text(_CONTAINERD.format(pause=_PAUSE, plugins=plugins, networks=networks))
    node.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    node.serve("containerd", "--config", node.folder / "containerd.toml")
    node.await_output(bool, "ctr", "version")
    for archive in archives:
        node.run("ctr", "--namespace=k8s.io", "images", "import", archive)


def _write_pause_image(folder):
    """Packs the program that holds a pod's namespaces, as `docker save` would."""
    source = b"#include <unistd.h>\nint main(void) { for (;;) pause(); }"
    subprocess.run(["cc", "-static", "-x", "c", "-o", folder / "pause", "-"], input=source, check=True)
    layer = _tar({"pause": (folder / "pause").read_bytes()})
    configuration = {
        "architecture": subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip(),
        "os": "linux",
        "config": {"Entrypoint": ["/pause"]},
        "rootfs": {"type": "layers", "diff_ids": [f"sha256:{hashlib.sha256(layer).hexdigest()}"]},
    }
    manifest = [{"Config": "config.json", "RepoTags": [_PAUSE], "Layers": ["layer.tar"]}]
    texts = {"config.json": json.dumps(configuration).encode(), "manifest.json": json.dumps(manifest).encode()}
    (folder / "pause.tar").write_bytes(_tar({"layer.tar": layer, **texts}))


def _tar(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o755
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()
