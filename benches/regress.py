"""Benchmark a base commit and the working tree in turns. Exits with 1 if a case is slower beyond the noise."""

import argparse
import json
import operator
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A machine's speed drifts, so times are compared within a round. A case that looks slower gets more rounds.
LEAST_ROUNDS, MOST_ROUNDS, TOLERANCE = 2, 21, 1.10
# A sign test. If the two sides are equally fast, the chance of losing at least 18 of 21 rounds is 1 in 1,300.
LEAST_LOSSES = 18

Times = dict[str, float]


def output(*command: object, check: bool = True, **options) -> bytes:
    return subprocess.run(list(map(str, command)), check=check, stdout=subprocess.PIPE, **options).stdout


def lay_out(commit: str | None, folder: Path) -> None:
    """Copy a commit, or else the working tree, into a folder.

    The files get the present time, or cargo would take them for the ones that it built last, and not build again.
    """
    if commit:
        with tarfile.open(fileobj=BytesIO(output("git", "archive", commit, cwd=ROOT))) as archive:
            archive.extractall(folder, filter=lambda member, _: member.replace(mtime=None))
        return
    names = output("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).decode().split("\0")
    for name in filter(lambda name: (ROOT / name).is_file(), names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)


@dataclass
class Side:
    """One version of the code, with each case's time in each round."""

    folder: Path
    rounds: dict[str, list[float]] = field(default_factory=dict)

    @property
    def times(self) -> Times:
        return {case: statistics.median(times) for case, times in self.rounds.items()}

    def build(self, commit: str | None) -> None:
        print(f"Building {commit or 'the working tree'}", file=sys.stderr)
        lay_out(commit, source := self.folder / "source")
        options = {"cwd": source, "env": os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target" / "regress")}}
        output(sys.executable, "-m", "maturin", "build", "--release", "--quiet", "--out", self.folder, **options)
        shutil.unpack_archive(next(self.folder.glob("*.whl")), self.folder / "site", "zip")
        built = output("cargo", "bench", "-qp", "halfsample-core", "--no-run", "--message-format=json", **options)
        for message in map(json.loads, built.splitlines()):
            if message.get("executable") and message["target"]["kind"] == ["bench"]:
                shutil.copy(message["executable"], self.folder / "kernels.exe")

    def criterion(self, names: list[str] | None) -> Times:
        if not (program := self.folder / "kernels.exe").exists() or names == []:
            return {}
        chosen = [f"^({'|'.join(names)})$"] if names else []
        options = {"env": os.environ | {"CRITERION_HOME": str(self.folder / "criterion")}, "stderr": subprocess.DEVNULL}
        printed = output(program, "--bench", "--output-format=bencher", *chosen, **options).decode()
        found = re.findall(r"test (\S+) \.\.\. bench: +([\d,]+) ns", printed)
        return {name: int(time.replace(",", "")) / 1e9 for name, time in found}

    def pytest(self, names: list[str] | None) -> Times:
        """Both sides run the working tree's cases. One that fails has no time."""
        if names == []:
            return {}
        file, report = ROOT / "benches" / "test_kernels.py", self.folder / "report.json"
        chosen = [f"{file}::test_kernel[{name}]" for name in names] if names else [file]
        command = [sys.executable, "-m", "pytest", "-q", f"--benchmark-json={report}", *chosen]
        output(*command, check=False, env=os.environ | {"PYTHONPATH": str(self.folder / "site")})
        cases = json.loads(report.read_text() or '{"benchmarks": []}')["benchmarks"]
        return {case["param"]: case["stats"]["min"] for case in cases}

    def measure(self, suite: str, cases: list[str] | None) -> None:
        names = cases and [case.split()[1] for case in cases if case.startswith(suite)]
        for name, time in {"rust": self.criterion, "python": self.pytest}[suite](names).items():
            self.rounds.setdefault(f"{suite} {name}", []).append(time)


def ratios(base: Side, head: Side) -> dict[str, float]:
    """For each case that both can run, the median over the rounds of the head's time over the base's."""
    shared = (case for case in base.rounds if case in head.rounds)
    return {case: statistics.median(map(operator.truediv, head.rounds[case], base.rounds[case])) for case in shared}


def slower(base: Side, head: Side) -> list[str]:
    """The cases that are over the tolerance, and have won too few rounds for that to be noise."""
    over = (case for case, ratio in ratios(base, head).items() if ratio > TOLERANCE)
    wins = {case: sum(map(operator.lt, head.rounds[case], base.rounds[case])) for case in over}
    return [case for case, won in wins.items() if won <= MOST_ROUNDS - LEAST_LOSSES]


def compare(base: Side, head: Side) -> None:
    for done in range(MOST_ROUNDS):
        if (cases := None if done < LEAST_ROUNDS else slower(base, head)) == []:
            return
        print(f"Round {done + 1}: {len(cases) if cases else 'all'} cases", file=sys.stderr)
        for suite in ("rust", "python"):
            for side in (head, base) if done % 2 else (base, head):
                side.measure(suite, cases)


def report(base: Side, head: Side) -> bool:
    """Print the table, and tell whether all passed. A Python case that only the base can run counts as failed."""
    found = ratios(base, head)
    failed = [*slower(base, head), *(case for case in base.rounds if case.startswith("python") and case not in found)]
    print("| Case | Base, ms | Head, ms | Ratio | |\n|---|--:|--:|--:|---|")
    for case in base.rounds | head.rounds:
        times = (f"{1000 * side.times[case]:.3f}" if case in side.rounds else "" for side in (base, head))
        ratio = f"{found[case]:.2f}" if case in found else ""
        verdict = "FAILED" if case in failed else "within the noise" if found.get(case, 0) > TOLERANCE else ""
        print(f"| {case} | {' | '.join(times)} | {ratio} | {verdict} |")
    return not failed and bool(found)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", help="a commit, such as main")
    parser.add_argument("--history", type=Path, help="a file to which both sides' seconds are added, as a line of JSON")
    arguments = parser.parse_args()
    commits = output("git", "rev-parse", f"{arguments.base}^{{commit}}", "HEAD", cwd=ROOT).decode().split()
    with tempfile.TemporaryDirectory() as folder:
        base, head = Side(Path(folder) / "base"), Side(Path(folder) / "head")
        base.build(commits[0])
        head.build(None)
        compare(base, head)
    if arguments.history:
        line = {"base": commits[0], "head": commits[1], "base_seconds": base.times, "head_seconds": head.times}
        with arguments.history.open("a") as file:
            print(json.dumps(line), file=file)
    return int(not report(base, head))


if __name__ == "__main__":
    sys.exit(main())
