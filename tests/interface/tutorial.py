"""Runs the tutorial's commands as written, in the present folder, with whichever `restorer` is on the path."""

import re
import signal
import subprocess
import threading
import urllib.request
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"
PATIENCE_S = 180


def blocks(page):
    """(language, text) of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", (DOCS / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run(script):
    if "--train" in script:
        return _train(script)
    return subprocess.run(["bash", "-ec", script], stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout


def _train(script):
    """As a reader who opens the console, and soon presses Ctrl-C. With no terminal, nothing waits for Enter."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    with subprocess.Popen(["bash", "-c", f"exec {script}"], **pipes) as drill:
        (deadline := threading.Timer(PATIENCE_S, drill.kill)).start()
        try:
            link = next(found[0] for line in drill.stdout if (found := re.search(r"http://127\.0\.0\.1:\S+", line)))
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=120) as page:
                assert b"<script" in page.read()
            next(line for line in drill.stdout if "has started" in line)
            drill.send_signal(signal.SIGINT)
            score = drill.stdout.read()
        finally:
            deadline.cancel()
            drill.kill()
    assert "Of best" in score, score
    return score


if __name__ == "__main__":
    for language, text in blocks("tutorial.md"):
        if language == "sh":
            print(text, run(text), sep="\n", flush=True)
