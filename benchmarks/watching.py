"""What a user waits for, and how true the time left is: `python -m benchmarks.watching STUDY...`.

Each argument is run afresh by `dmcflow run`, whose log and live page are followed from outside.
"""

import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

SHARES = 0.1, 0.25, 0.5, 0.75


def follow(study: str, out: Path) -> str:
    started, lines, forecasts, ages = time.time(), [], {}, []
    command = [str(Path(sys.executable).with_name("dmcflow")), "run", study, "--out", str(out)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        reader = threading.Thread(target=lambda: lines.extend((time.time(), line) for line in process.stderr or ()))
        reader.start()
        while process.poll() is None:
            with suppress(FileNotFoundError):
                page = (out / "live.html").read_text()
                stamp = float(re.findall(r'data-stamp="(.*?)"', page)[0])
                ages.append(time.time() - stamp)
                for whole, passed in re.findall(r'<progress max="(.*?)" value="(.*?)"', page):
                    forecasts[stamp] = float(whole) - float(passed)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        ended = time.time()
        reader.join()
    first = min(moment for moment, line in lines if line.endswith(": sampling\n"))
    last = max(moment for moment, line in lines if re.search(r": -\S+ ± \S+ Ha$", line))
    nearest = [min(forecasts, key=lambda stamp: abs(stamp - started - share * (ended - started))) for share in SHARES]
    errors = [f"{forecasts[stamp] / (ended - stamp) - 1:+.0%}" for stamp in nearest]
    seconds = [f"{value:.1f}" for value in (ended - started, first - started, ended - last, max(ages))]
    return f"| {' | '.join([Path(study).stem, *seconds, *errors])} |"


def main() -> None:
    shares = " | ".join(f"Time left at {share:.0%}" for share in SHARES)
    print(f"| Study | Whole run (s) | To the first samples | After the last | Oldest page | {shares} |")
    print("|---|" + "--:|" * (4 + len(SHARES)))
    for study in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            print(follow(study, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
