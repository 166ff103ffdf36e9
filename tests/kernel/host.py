"""Boots one guest for each file of cases, and adds up what they report."""

import argparse
import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
SOURCE = HERE.parent.parent
GUEST_TIMEOUT_S = 1200
SYSTEMD_SUITES = {"board", "holder", "package", "service", "upgrade"}
ARM_SUITES = {"board", "year2040"}
ARM_MACHINES = {"armhf": ["qemu-system-arm", "-M", "virt,highmem=off", "-cpu", "cortex-a7"],
                "arm64": ["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a53"]}
BOOT_MODULES = ["virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay"]
TRACE_POINTS = ["serial_update_parameters", "serial_write", "usb_serial_set_*",
                "usb_serial_handle_control"]


def select_cases(wanted: list[str], arch: str) -> dict[str, list[str]]:
    """The chosen cases by suite."""
    suites = {}
    for file in sorted((HERE / "guest").glob("*_cases.py"), reverse=True):
        suite = file.stem.removesuffix("_cases")
        if suite == "bench" and "bench" not in wanted:
            continue
        cases = [case for case in re.findall(r"^def case_(\w+)", file.read_text(), re.MULTILINE)
                 if not wanted or any(part in f"{suite}.{case}" for part in wanted)]
        if cases and (suite in ARM_SUITES) == (arch in ARM_MACHINES):
            suites[suite] = cases
    return suites


def make_initramfs(root: Path, kernel: Path, version: str, work: Path) -> None:
    tree = work / "initramfs"
    (tree / "modules").mkdir(parents=True)
    shutil.copy(HERE / "init", tree)
    shutil.copy(root / "bin/busybox", tree)
    listing = subprocess.check_output(
        ["/sbin/modprobe", "-d", kernel, "-S", version, "--show-depends", "-a", *BOOT_MODULES],
        text=True)
    modules = dict.fromkeys(re.findall(r"insmod (.*\.ko(?:\.xz)?)", listing))
    for number, module in enumerate(modules):
        with (lzma.open if module.endswith(".xz") else open)(module, "rb") as code:
            (tree / f"modules/{number:02}.ko").write_bytes(code.read())
    subprocess.run("find . | cpio --quiet -o -H newc >../initramfs.cpio", shell=True, cwd=tree,
                   check=True)


def cable(name: str) -> list[str]:
    """A chardev whose other end is the guest's virtio port of the same name.

    That lets a case play the device on a serial line, and plug USB adapters through QMP.
    """
    return ["-chardev", f"socket,id={name},path={name}.sock,server=on,wait=off",
            "-chardev", f"socket,id={name}-end,path={name}.sock",
            "-device", f"virtserialport,chardev={name}-end,name={name}"]


def machine(arch: str) -> list[str]:
    """The board, with the console on ttyS0, and its UARTs and GPIO chip."""
    if arch in ARM_MACHINES:
        return [*ARM_MACHINES[arch], "-serial", "chardev:uart", "-trace", "pl061_set_output",
                "-chardev", "file,id=console,path=console", "-device", "pci-serial,chardev=console"]
    return ["qemu-system-x86_64", "-serial", "file:console", "-serial", "chardev:uart",
            "-device", "isa-serial,chardev=uart485,index=2,irq=5"]


def qemu_command(arch: str, root: Path, kernel: Path) -> list[str]:
    command = [
        *machine(arch), "-accel", "tcg", "-m", "1024", "-nodefaults", "-display", "none",
        "-nic", "none", "-no-reboot", "-kernel", str(kernel / "vmlinux"),
        "-initrd", "../initramfs.cpio", "-D", "trace",
        "-append", "console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off",
        "-virtfs",
        f"local,path={root},mount_tag=host,security_model=none,readonly=on,multidevs=remap",
        "-virtfs", "local,path=.,mount_tag=out,security_model=none",
        "-device", "virtio-serial", "-device", "qemu-xhci,id=xhci"]
    for name in ["qmp", "uart", "uart485", "usb1", "usb2"]:
        command += cable(name)
    for point in TRACE_POINTS:
        command += ["-trace", point]
    return command + ["-mon", "qmp,mode=control"]


def read(file: Path) -> str:
    return file.read_text(errors="replace") if file.exists() else ""


def run_guest(command: list[str], out: Path) -> None:
    """Prints the guest's report as it grows."""
    deadline = time.monotonic() + GUEST_TIMEOUT_S
    printed = 0
    with subprocess.Popen(command, cwd=out, stdin=subprocess.DEVNULL) as qemu:
        while qemu.returncode is None:
            time.sleep(0.5)
            # QEMU now and then stays after the guest has synced its report and powered down.
            if time.monotonic() > deadline or "reboot: Power down" in read(out / "console"):
                qemu.kill()
            qemu.poll()
            report = read(out / "log")
            print(report[printed:], end="", flush=True)
            printed = len(report)


def run_suite(suite: str, cases: list[str], settings: dict[str, str], qemu: list[str],
              work: Path) -> int:
    """Returns how many cases passed."""
    out = work / suite
    out.mkdir()
    package = [str(SOURCE / "scripts/package"), "--build", settings["build"], "--output", str(out)]
    if suite in ARM_SUITES:
        # Their root is not the host's, so they see only what is put here.
        for folder in ["tests/kernel/guest", "tests/support", "docs"]:
            shutil.copytree(SOURCE / folder, out / "source" / folder)
        settings = {**settings, "source": "/out/source", "build": "/usr", "kernel": "/kernel"}
    settings = {**settings, "suite": suite, "cases": " ".join(cases),
                "systemd": "yes" if suite in SYSTEMD_SUITES else "no"}
    (out / "settings").write_text(
        "".join(f"export {name}={shlex.quote(value)}\n" for name, value in settings.items()))
    needs_package = suite in SYSTEMD_SUITES | ARM_SUITES
    if not needs_package or subprocess.call(package, stdout=subprocess.DEVNULL) == 0:
        run_guest(qemu, out)

    verdicts = re.findall(r"^(ok|FAILED) ", read(out / "log"), re.MULTILINE)
    if len(verdicts) < len(cases):
        print(f"{suite}: {len(cases) - len(verdicts)} cases did not run, and count as failed. "
              f"The guest's console:\n{read(out / 'console')}", flush=True)
    return verdicts.count("ok")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/kernel-test")
    parser.add_argument("--arch", required=True)
    parser.add_argument("--build", required=True)
    parser.add_argument("--kernel", required=True, help=argparse.SUPPRESS)
    parser.add_argument("case", nargs="*")
    arguments = parser.parse_args()
    suites = select_cases(arguments.case, arguments.arch)
    if not suites:
        parser.error("no case matches")

    kernel = Path(arguments.kernel)
    root = kernel.parent if arguments.arch in ARM_MACHINES else Path("/")
    qemu = qemu_command(arguments.arch, root, kernel)
    version = (kernel / "version").read_text().strip()
    settings = {"source": str(SOURCE), "build": arguments.build, "kernel": str(kernel),
                "version": version}
    skipped = []
    if "upgrade" in suites:
        settings["release"] = subprocess.check_output(SOURCE / "tests/release/prepare",
                                                      text=True).strip()
        if not settings["release"]:
            skipped = suites.pop("upgrade")
    for case in skipped:
        print(f"SKIPPED: upgrade.{case}: this checkout lacks the released commit", flush=True)
    with tempfile.TemporaryDirectory() as work, ThreadPoolExecutor(os.cpu_count()) as guests:
        make_initramfs(root, kernel, version, Path(work))
        passed = sum(guests.map(
            lambda suite: run_suite(suite, suites[suite], settings, qemu, Path(work)), suites))
    failed = sum(map(len, suites.values())) - passed
    print(f"{passed} passed, {failed} failed, {len(skipped)} skipped")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
